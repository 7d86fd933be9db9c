import numpy as np

from sensor_core.readings import CURRENT, FIELDS, VOLTAGE
from sensor_core.screening.queue import SLOTS, Queue, admit, take_due, take_stray
from sensor_core.screening.verdicts import ACCEPTED, DUPLICATE


def values(current=1.0, voltage=3.7):
    each = np.full(FIELDS, np.nan)
    each[CURRENT], each[VOLTAGE] = current, voltage
    return each


def holding(*times_s):
    queue = Queue.blank()
    for time_s in times_s:
        admit(queue, float(time_s), values())
    return queue


def released(queue, now_s, reorder_s=30.0):
    return [queue.time_s[slot] for slot in iter(lambda: take_due(queue, now_s, reorder_s), -1)]


def test_samples_leave_in_order_once_they_have_waited():
    queue = holding(30, 10, 40, 20)
    assert released(queue, 55.0) == [10, 20]
    assert released(queue, 99.0) == [30, 40]


def test_a_full_queue_releases_its_oldest_at_once():
    assert released(holding(*range(SLOTS)), 0.0) == [0]


def test_records_of_different_fields_join_and_a_repeat_is_refused():
    queue = Queue.blank()
    sent = [(10.0, values(voltage=np.nan)), (11.0, values(current=np.nan)), (10.0, values())]
    assert [admit(queue, *each) for each in sent] == [ACCEPTED, ACCEPTED, DUPLICATE]
    assert (queue.count, *queue.values[queue.first, [CURRENT, VOLTAGE]]) == (1, 1.0, 3.7)


def test_only_samples_after_the_present_are_strays():
    queue = holding(10, 9000)
    assert queue.time_s[take_stray(queue, 20.0)] == 9000
    assert take_stray(queue, 20.0) == -1
