from aiokafka.partitioner import DefaultPartitioner

from streamcalc.logs.records import Spread


def test_records_keep_their_partition_and_order_as_a_group_changes():
    everyone, partitions = [f"I{n}" for n in range(400)], list(range(6))
    spread, records, expected = Spread("levels", len(partitions)), {}, [[] for _ in partitions]
    for cut, keys in enumerate([everyone, everyone, everyone[:7] + everyone[8:], ["I0"], [], everyone]):
        values = [f"{key} at {cut}".encode() for key in keys]
        spread.add(records, keys, values)
        for key, value in zip(map(str.encode, keys), values, strict=True):
            expected[DefaultPartitioner()(key, partitions, partitions)].append((key, value))
    assert [records["levels", n] for n in partitions] == expected
