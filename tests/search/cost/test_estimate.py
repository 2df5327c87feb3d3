from preictal.search.cost.estimate import START_S, wall_s


def test_networks_wait_for_the_gpu_however_many_processors_there_are():
    def models(device):
        network = {"device": device, "worker_s": 1600, "longest_study_s": 50}
        return [network, {"device": "cpu", "worker_s": 160, "longest_study_s": 5}]

    assert wall_s(models("cpu"), 16, 1) == START_S + 110
    assert wall_s(models("cuda"), 16, 1) == START_S + 1600
    assert wall_s(models("cuda"), 16, 4) == START_S + 400
    assert wall_s(models("cuda"), 64, 64) == START_S + 50
