from .arrays import Arrays as Arrays
from .audio import Audio as Audio
from .images import Images as Images
from .synthetic import GaussMarkov as GaussMarkov
from .synthetic import Markov as Markov
from .synthetic import Memoryless as Memoryless
from .synthetic import RandomBits as RandomBits
