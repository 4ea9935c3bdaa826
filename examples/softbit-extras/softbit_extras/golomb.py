"""A SourceCoder. Giving a `Codebook` is all that it takes to get packets and every soft decoder."""

from pydantic import Field

from softbit import Codebook, SideReader, Symbols
from softbit.plugins.codes import PrefixCoder


class Golomb(PrefixCoder):
    """The Golomb code, the best prefix code for a geometric source (S. Golomb, "Run-length encodings")."""

    name = "golomb"
    m: int = Field(default=2, ge=1, description="The divisor.")

    def codebook(self, layout: Symbols, side: SideReader) -> Codebook:
        return Codebook.from_strings([self.word(symbol) for symbol in range(layout.alphabet)])

    def word(self, symbol: int) -> str:
        """The quotient in unary, then the remainder in truncated binary."""
        quotient, remainder = divmod(symbol, self.m)
        width = (self.m - 1).bit_length()
        short = (1 << width) - self.m
        value, length = (remainder, width - 1) if remainder < short else (remainder + short, width)
        return "1" * quotient + "0" + format(1 << length | value, "b")[1:]
