from .protection import expected_mse as expected_mse
from .rcpc import Family as Family
from .rcpc_search import search_family as search_family
from .spectrum import Spectrum as Spectrum
