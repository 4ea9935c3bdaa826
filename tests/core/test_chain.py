import softbit as sb


def test_a_noiseless_channel_gives_back_the_bits():
    chain = sb.Chain.from_config({"channel": {"use": "bsc", "p": 0}})
    assert chain.transmit([1, 0, 1]).estimate.data.tolist() == [[1, 0, 1]]
