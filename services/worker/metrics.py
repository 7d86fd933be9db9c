"""The worker's metrics. Every label has a fixed set of values, so the number of series does not grow with the fleet."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from schemas.rejected import REASONS
from sensor_core.samples import MEASUREMENTS
from services.processing.batch import Outputs

RECORD_KINDS = ("estimates", "health", "alerts")
SKIP_REASONS = ("not_selected", "already_used", "forgotten")
FIT_BUCKETS_S = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 1)
ERROR_BUCKETS_V = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25)


class WorkerMetrics:
    """Without Kafka, call `observe` for each batch and set `batteries`; the others then stay at zero."""

    def __init__(self, registry: CollectorRegistry) -> None:
        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(name, meaning, labels, namespace="softcell", registry=registry)

        def gauge(name: str, meaning: str) -> Gauge:
            return Gauge(name, meaning, namespace="softcell", registry=registry)

        def histogram(name: str, meaning: str, buckets: tuple[float, ...]) -> Histogram:
            return Histogram(name, meaning, namespace="softcell", registry=registry, buckets=buckets)

        self.messages = counter("messages_total", "Telemetry messages read.")
        self.samples = counter("samples_total", "Samples given to the sensor.")
        self.records = counter("records_total", "Records produced.", "kind")
        self.early_alerts = counter("early_alerts_total", "Alerts sent ahead of a restore or a backlog.")
        self.rejected = counter("rejected_total", "Messages and samples that could not be used.", "reason")
        self.skipped = counter("skipped_messages_total", "Messages passed over, as they should be.", "reason")
        self.moves = counter("battery_moves_total", "Batteries taken over from another partition.")
        self.reprocessed = counter("reprocessed_batteries_total", "Batteries built again from the input.")
        self.unknown_readings = counter("unknown_readings_total", "Impossible readings set aside.", "field")
        self.fits = counter("fits_total", "Refits, by whether the new model was kept.", "outcome")
        self.fit_duration = histogram("fit_duration_seconds", "Time that one refit took.", FIT_BUCKETS_S)
        self.fit_error = histogram("fit_error_volts", "RMS voltage error of a refit, per cell.", ERROR_BUCKETS_V)
        self.batteries = gauge("worker_batteries", "Batteries whose state this worker holds.")
        self.unreadable = gauge("worker_unreadable_batteries", "Batteries whose stored state cannot be opened.")
        self.waiting = gauge("worker_waiting_batteries", "Batteries whose messages wait for their history.")
        self.refused = gauge("worker_rejected_batteries", "Batteries whose latest messages were all rejected.")
        self.reprocessing = gauge("worker_reprocessing_partitions", "Partitions with reprocessing still to do.")
        self.state_lost = gauge("state_lost_timestamp_seconds", "When stored state was last found lost, or 0.")
        self.partitions = gauge("worker_partitions", "Telemetry partitions that this worker serves.")
        self.ready = gauge("worker_ready", "1 while /readyz says so.")
        self.lag = gauge("consumer_lag_messages", "Messages between the worker's position and the end of its input.")
        self.checkpoints = counter("checkpoints_total", "Checkpoints completed, each of one partition.")
        self.checkpoint_bytes = counter("checkpoint_bytes_total", "Bytes written to the state topic.")
        self.checkpoint_age = gauge("checkpoint_age_seconds", "Age of the oldest work that no checkpoint holds yet.")
        self.restore_duration = gauge("restore_duration_seconds", "Time that the latest restore of state took.")

        # A series that starts at zero shows its first event in rate() and increase().
        for metric, values in (
            (self.records, RECORD_KINDS),
            (self.rejected, REASONS),
            (self.skipped, SKIP_REASONS),
            (self.unknown_readings, MEASUREMENTS),
            (self.fits, ("accepted", "discarded")),
        ):
            for value in values:
                metric.labels(value)

    def observe(self, messages: int, samples: int, outputs: Outputs) -> None:
        """Count one batch. Messages that never reached the processor are added to `rejected` by the caller."""
        self.messages.inc(messages)
        self.samples.inc(samples)
        for kind in RECORD_KINDS:
            if records := getattr(outputs, kind):
                self.records.labels(kind).inc(len(records))
        for refusal in outputs.refusals:
            self.rejected.labels(refusal.reason).inc()
        for field, count in outputs.unknown_readings.items():
            self.unknown_readings.labels(field).inc(count)
        for fit in outputs.fits:
            self.fits.labels("accepted" if fit.accepted else "discarded").inc()
            self.fit_duration.observe(fit.duration_s)
            self.fit_error.observe(fit.voltage_error_v)
