from tests.released.interface import interface, pinned


def test_the_interface_is_as_pinned():
    now = interface()
    assert sorted(pinned() - now) == [], "released, and so it must keep working"
    assert sorted(now - pinned()) == [], "new: pin it with `python -m tests.released.interface`"
