"""The node's memory over a million messages."""

from benchmarks.harness import bench, fusion


def run():
    with bench(fusion("car", {}), 0.1, 10) as node:
        node.rush(9200)
        early = node.process.memory_info().rss / 1e6
        node.rush(900_000)
        late = node.process.memory_info().rss / 1e6
        assert node.answers, "the node stopped answering"
    yield f"{early:.1f} MB after 10,000 messages; {late:.1f} MB after a million"
