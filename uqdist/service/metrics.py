"""The service's metrics, for Prometheus."""

from collections.abc import Iterator
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from uqdist.service.answers import Status
from uqdist.service.studies import Studies


class Metrics(Collector):
    def __init__(self, studies: Studies) -> None:
        self._studies = studies

    def collect(self) -> Iterator[Metric]:
        by_status = GaugeMetricFamily("uqdist_studies", "Studies, by status.", labels=["status"])
        for status, count in (dict.fromkeys(get_args(Status), 0) | self._studies.counts()).items():
            by_status.add_metric([status], count)
        yield by_status
        pool = self._studies.supervisor.pool
        use = pool.use()
        yield GaugeMetricFamily("uqdist_workers_limit", "The most runs at one time.", pool.full_size)
        yield GaugeMetricFamily("uqdist_workers_connected", "Workers that are connected.", use.connected)
        yield GaugeMetricFamily("uqdist_workers_busy", "Workers that make a run.", use.busy)
        yield GaugeMetricFamily("uqdist_runs_waiting", "Runs that wait for a worker.", use.waiting)
        runs = CounterMetricFamily("uqdist_runs", "Runs that have ended since the start.", labels=["status"])
        runs.add_metric(["ok"], use.ok)
        runs.add_metric(["failed"], use.failed)
        yield runs
