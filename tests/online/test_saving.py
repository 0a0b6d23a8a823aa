import copy
import errno
import json
import os
import pickle

import numpy as np
import pytest

from distopt import Controller, ModelError

OPTIONS = np.random.default_rng(0).normal(size=(200, 5, 4))


@pytest.fixture
def controller():
    controller = Controller(7.1, at_most=[-0.3, 0.1], equals=[0.2])
    for options in OPTIONS[:100]:
        controller.choose(options)
    return controller


@pytest.fixture
def saved(controller, tmp_path):
    controller.save(path := tmp_path / "state.json")
    return path


def test_every_kind_of_copy_goes_on_exactly_and_independently(controller, saved):
    copies = [
        Controller.load(saved),
        Controller.from_dict(json.loads(json.dumps(controller.to_dict(), allow_nan=False))),
        pickle.loads(pickle.dumps(controller)),
        copy.copy(controller),
        copy.deepcopy(controller),
    ]
    picks = [controller.choose(options) for options in OPTIONS[100:]]
    for other in copies:
        assert [other.choose(options) for options in OPTIONS[100:]] == picks
        assert other.to_dict() == controller.to_dict()


def test_a_new_controller_with_no_constraints_can_be_saved(tmp_path):
    Controller(2).save(path := str(tmp_path / "new.json"))
    assert Controller.load(path).to_dict() == Controller(2).to_dict()


def test_a_file_of_version_1_stays_readable():
    text = """{"format": "distopt.Controller", "version": 1, "V": 2, "at_most": [1], "equals": [],
               "slots": 4, "Q": [3], "Z": [], "sums": [8, 6], "rounding": [0, 0]}"""
    controller = Controller.from_dict(json.loads(text))
    assert controller.averages.tolist() == [2, 1.5]
    assert controller.violation_bound.tolist() == [0.75]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": "other"}, "not a Controller's state"),
        ({"version": 2}, "version 2"),
        ({"V": -1}, "damaged: V is -1"),
        ({"Q": [1]}, "damaged: Q has shape"),
        ({"Q": [1, -1]}, "damaged: Q has a negative"),
        ({"Z": [float("nan")]}, r"damaged: Z\[0\] is nan"),
        ({"sums": "x"}, "damaged: sums"),
        ({"slots": 1.5}, "damaged: slots"),
        ({"slots": 0}, "no slot has run"),
    ],
)
def test_damaged_state_is_refused(controller, change, words):
    with pytest.raises(ModelError, match=words):
        Controller.from_dict(controller.to_dict() | change)


def test_every_field_is_required(controller):
    for field in (state := controller.to_dict()):
        with pytest.raises(ModelError, match="state"):
            Controller.from_dict({name: state[name] for name in state if name != field})


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-20],
        lambda data: data.replace(b"7.1", b"7.2"),
        lambda data: b"",
        lambda data: b"[1]",
        lambda data: pickle.dumps(data),
    ],
)
def test_a_damaged_file_is_refused_by_name(saved, damage):
    saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(ModelError, match=r"state\.json is damaged"):
        Controller.load(saved)


def test_a_failed_save_leaves_the_old_file_and_no_litter(controller, saved, monkeypatch):
    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    controller.choose(OPTIONS[100])
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"No space.*state\.json'"):
        controller.save(saved)
    assert Controller.load(saved).slots == 100
    assert list(saved.parent.iterdir()) == [saved]


def test_saving_keeps_links_and_permissions(saved):
    saved.chmod(0o600)
    (link := saved.with_name("link.json")).symlink_to(saved)
    Controller(3).save(link)
    assert Controller.load(saved).V == 3
    assert saved.stat().st_mode & 0o777 == 0o600


def test_a_missing_file_is_the_usual_error(tmp_path):
    with pytest.raises(FileNotFoundError):
        Controller.load(tmp_path / "absent.json")
