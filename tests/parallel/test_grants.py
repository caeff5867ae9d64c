"""The limits on cores that schedulers and containers set."""

from math import inf

import pytest

from hpcfit.parallel.grants import cgroup_quota, cores_for_host


@pytest.mark.parametrize(
    ("variables", "cores"),
    [
        ({}, inf),
        ({"SLURM_CPUS_ON_NODE": "12"}, 12),
        ({"PBS_JOBID": "1.head", "NCPUS": "6"}, 6),
        ({"NCPUS": "6"}, inf),
        ({"PBS_JOBID": "1.head", "PBS_NUM_PPN": "4", "NCPUS": "1"}, 4),
        ({"LSB_DJOB_NUMPROC": "11", "LSB_MCPU_HOSTS": "n1 8 n2 3 "}, 3),
        ({"LSB_DJOB_NUMPROC": "11", "LSB_MCPU_HOSTS": "alias 11"}, 11),
        ({"NSLOTS": "5"}, 5),
        ({"NSLOTS": "0", "PE_HOSTFILE": "absent"}, inf),
    ],
)
def test_a_schedulers_variables(variables, cores):
    assert cores_for_host("n2.cluster.example", variables) == cores


def test_grid_engines_file_of_hosts(tmp_path):
    (tmp_path / "hosts").write_text(
        "n1 8 all.q@n1 UNDEFINED\nN2.cluster.example 2 a.q@n2 UNDEFINED\n\nn2 1 b.q@n2 0,1\n"
    )
    assert cores_for_host("n2", {"NSLOTS": "11", "PE_HOSTFILE": str(tmp_path / "hosts")}) == 3


V1 = "cpu,cpuacct/"


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 2.5),
        ("0::/a/b/c", {"a/cpu.max": "400000 100000", "a/b/cpu.max": "3 1", "a/b/c/cpu.max": "max 100000"}, 3),
        ("0::/a", {"a/cpu.max": "max 100000", "other/cpu.max": "1 1"}, inf),
        (
            "3:cpu,cpuacct:/job\n2:memory:/",
            {f"{V1}job/cpu.cfs_quota_us": "200", f"{V1}job/cpu.cfs_period_us": "100"},
            2,
        ),
        ("3:cpuacct,cpu:/docker/abc", {"cpu/cpu.cfs_quota_us": "400\n", "cpu/cpu.cfs_period_us": "100\n"}, 4),
        ("3:cpu,cpuacct:/", {f"{V1}cpu.cfs_quota_us": "-1", f"{V1}cpu.cfs_period_us": "100"}, inf),
        (None, {}, inf),
    ],
)
def test_control_groups(tmp_path, membership, files, cores):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    if membership:
        texts["proc/self/cgroup"] = membership + "\n"
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cgroup_quota(tmp_path) == cores
