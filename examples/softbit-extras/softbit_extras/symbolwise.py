"""A SoftDecoder. It works from the description of a code, so it serves any stage that offers one."""

import numpy as np
from pydantic import Field
from scipy.special import softmax

from softbit import (
    Array,
    Codebook,
    ConfigError,
    Decoded,
    LLRs,
    Posteriors,
    Setup,
    SoftDecoder,
    SourceModel,
    Stream,
    StreamPlan,
    Symbols,
)
from softbit_extras.geometric import Falling


class Symbolwise(SoftDecoder):
    """The posterior of each symbol of a fixed-length code, from its own bits and the symbols' probabilities."""

    name = "symbolwise"
    decodes = (Codebook,)
    model: SourceModel = Field(default=Falling(), description="The probabilities.")

    def prepare(self, plan: StreamPlan, setup: Setup) -> tuple[Array, Array]:
        code, layout = plan.code, plan.source
        assert isinstance(code, Codebook) and isinstance(layout, Symbols)
        if code.fixed_length is None or not np.array_equal(code.symbols, np.arange(layout.alphabet)):
            raise ConfigError("It needs one word for each symbol, all of one length. Use it with flc.")
        bits = code.words >> np.arange(code.fixed_length)[::-1, None] & 1
        return bits, np.log(self.model.statistics(layout, setup).marginal)

    def decode(self, llrs: LLRs, plan: StreamPlan, prior: Stream | None = None, feedback: bool = False) -> Decoded:
        bits, log_marginal = plan.prepared
        words = llrs.data.reshape(llrs.frames, *plan.source.shape, len(bits))
        own = log_marginal - words @ bits
        if prior is None:
            return Decoded(Posteriors(softmax(own, axis=-1)))
        return Decoded(
            Posteriors(softmax(own + np.log(prior.data + 1e-30), axis=-1)), Posteriors(softmax(own, axis=-1))
        )
