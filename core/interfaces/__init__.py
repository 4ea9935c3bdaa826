"""What a plugin implements. This folder is all that a plugin's author needs to read.

    source -> stage -> ... -> stage -> channel
                                          |
    metric <- stage <- ... <- stage <-----+      a stage decodes by itself, or through a soft decoder

| File | Interfaces |
|---|---|
| `source.py` | `Source`: what is sent |
| `stage.py` | `SourceCoder`, `Multiplexer`, `FECCode` and `Modem`: the links of a chain |
| `decoder.py` | `SoftDecoder` and `SourceModel` |
| `channel.py` | `Channel` |
| `metric.py` | `Metric` |
| `contexts.py` | What the chain hands to a stage when it encodes, plans and decodes |

Import every name from `softbit`. A component is a frozen pydantic model: its fields are its config keys, and its
class attribute `name` is what a config gives as `use`. Each interface's docstring has a whole working example, and
`help` has the rest: `softbit.Stream`, `Samples`, `SideWriter`, `Randomness`, `Trellis` and `ParityCheck`.

Components exchange *streams*: read-only arrays (`.data`) whose first axis counts frames, one for each trial of a
batch. `Image`, `Samples`, `Symbols` and `Bits` go toward the channel; `LLRs`, which are ln P(0) / P(1), and
`Posteriors` come back too. A *layout* is a stream with no frames, and a *signal* is a mapping of named streams.

An instance works at once, in `softbit.Coder` or `softbit.Chain`. `softbit.testing.checks(instance)` returns the tests
of its interface's rules, each a function to call. For config files to find it by name, list its module in the
entry-point group `softbit`, with this hook (`softbit new-plugin` writes such a package):

    @softbit.hookimpl
    def softbit_components():
        return softbit.components_in(__name__)
"""
