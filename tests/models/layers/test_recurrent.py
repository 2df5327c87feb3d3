import torch

from preictal_models.layers.recurrent import BiLstm


def test_the_stepwise_lstm_is_pytorchs_until_it_drops_out():
    torch.manual_seed(0)
    layer, x = BiLstm(5, 4, 0.0, 0.5), torch.randn(3, 9, 5)
    torch.testing.assert_close(layer.eval().step_by_step(x), layer.lstm(x)[1][0])
    assert not torch.allclose(layer.train()(x), layer.eval()(x))
