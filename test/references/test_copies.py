"""A reference that arrives by several subscriptions is applied once."""

from pcmpc_ros.references.copies import Copies


def applied(arrivals):
    copies = Copies()
    return [each[1] for each in arrivals if copies.is_new(*each)]


def test_a_copy_or_an_overtaken_message_is_not_applied():
    arrivals = [("a", 1, 1, 0), ("b", 1, 1, 0), ("b", 3, 3, 0), ("a", 2, 2, 0), ("a", 3, 3, 0)]
    assert applied(arrivals) == [1, 3]


def test_a_publisher_whose_clock_is_behind_is_still_heard():
    assert applied([("a", 9, 9, 0), ("a", 1, 1, 0), ("b", 0, 0, 5)]) == [9, 1, 0]


def test_without_stamps_the_same_content_counts_once_for_each_sending():
    assert applied([(way, "stop", 0, 0) for way in "abba"]) == ["stop", "stop"]
