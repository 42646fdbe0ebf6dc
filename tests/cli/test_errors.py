import re
import subprocess
import sys

import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from star.config import CONFIG_FOLDER
from star.config.prior import configured_prior
from star.settings import Settings, checked


@pytest.mark.parametrize(
    ("override", "key"),
    [
        ("groups=[[M0],[Om0,w0],[R0,beta],[sigma_z]]", "groups: sigma_m"),
        ("groups=[[M0,w0],[Om0,w0],[R0,beta],[sigma_z,sigma_m]]", "groups: w0"),
        ("last_round.groups=[[H0]]", "last_round.groups: H0"),
        ("schedule.k=[5,0]", "schedule.k"),
        ("schedule.k=[5,0.5]", "schedule.k"),
        ("schedule.k=[50,5]", "schedule.k"),
        ("schedule.k=[5,50,1]", "schedule.k"),
        ("schedule.rounds=[1,2]", "schedule.rounds"),
        ("stage=k7", "stage"),
        ("stage=k0", "stage"),
        ("network=resnet", "network"),
        ("trainig.epochs=3", "trainig.epochs"),
        ("+training.epoch=3", "training.epoch"),
        ("+sede=3", "sede"),
        ("training.epochs=many", "training.epochs"),
        ("training.learning_rate=nan", "training.learning_rate"),
        ("truncation.enlarge=0.5", "truncation.enlarge"),
        ("truth.Om0=1.5", "truth.Om0"),
        ("+truth.H0=70", "truth.H0"),
        ("+fixed.W0=-1", "fixed.W0"),
        ("simulator.area_time=-1", "simulator.area_time"),
        ("simulator.area_time=wide", "simulator.area_time"),
        ("+simulator.area=5", "simulator.area"),
        ("simulator._target_=os.system", "simulator._target_"),
        ("prior.w0.uniform=[0,-1]", "prior.w0"),
        ("trainer.num_nodes=2", "trainer.num_nodes"),
        ("seed=-1", "seed"),
    ],
)
def test_a_bad_setting_gets_one_line_that_names_it(star, tmp_path, override, key):
    code, output = star("train", f"run_dir={tmp_path / 'run'}", override)
    assert code == 2
    assert len(output.splitlines()) == 1, output
    assert key in output
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [("z_hat,size\n0.1,3\n", ["m_hat"]), ("z_hat,m_hat\n0.1,19\n0.2,inf\n", ["m_hat", "row 2"])],
)
def test_a_bad_catalogue_gets_its_column_and_row(star, tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    code, output = star("train", f"run_dir={tmp_path}", f"data={tmp_path / 'a.csv'}")
    assert code == 2
    assert all(word in output for word in words), output


def test_a_bad_setting_is_reported_before_anything_slow_is_imported():
    script = (
        "import sys; from star.cli.main import main\n"
        "try: main(['train', 'groups=[[M0]]'])\n"
        "finally: print({'torch', 'numba', 'scipy', 'matplotlib'} & set(sys.modules))"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (2, "set()\n")


@pytest.mark.parametrize("path", sorted(CONFIG_FOLDER.glob("*/*.yaml")), ids=lambda p: p.stem)
def test_every_config_composes(path):
    with initialize_config_dir(str(CONFIG_FOLDER), version_base="1.3"):
        config = compose("run", [f"{path.parent.name}={path.stem}"])
    settings = checked(Settings, OmegaConf.to_container(config, resolve=True))
    if path.stem != "files":  # Its prior is the user's to state.
        assert set(configured_prior(settings).names) <= set(settings.truth)


def test_the_papers_experiment_has_the_papers_settings(star):
    config = OmegaConf.create(star("train", "experiment=paper", "--cfg", "job")[1])
    assert (config.training.examples, config.last_round.examples) == (64_000, 64_000)
    assert config.network.featuriser + config.network.widths == [128] * 3 + [256] * 3
    assert (config.network.on_nodes, config.network.guided) == (False, False)
    assert re.match("cuda", config.trainer.accelerator) and config.trainer.devices > 1
