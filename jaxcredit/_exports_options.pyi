from ._instruments.calls import Contour as Contour
from ._instruments.calls import call_price as call_price
from ._instruments.deal import simulate as simulate
from ._numerics.carr_madan import CarrMadan as CarrMadan
from ._numerics.carr_madan import carr_madan as carr_madan
from ._numerics.monte_carlo import Estimate as Estimate
