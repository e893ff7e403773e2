from ._instruments.deal import simulate as simulate
from ._numerics.monte_carlo import Estimate as Estimate
