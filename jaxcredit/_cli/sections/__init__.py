"""Tables that several kinds of config share, and the library objects that they stand for."""

from .contract import ContractSection
from .discount import DiscountSection
from .files import FileSection
from .laws import LawSection
from .quotes import QuotedNames, QuotesSection
from .trades import TradesSection
from .tranches import TranchesSection
from .values import Share, Years
from .volatilities import VolatilitiesSection

__all__ = [
    "ContractSection",
    "DiscountSection",
    "FileSection",
    "LawSection",
    "QuotedNames",
    "QuotesSection",
    "Share",
    "TradesSection",
    "TranchesSection",
    "VolatilitiesSection",
    "Years",
]
