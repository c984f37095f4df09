"""Which tests are slow. `make test` runs the others, and must take under four minutes on two cores.

A name is a folder, module or test under tests/, as pytest prints it. A test may also carry `@pytest.mark.slow`.
"""

SLOW_FIXTURES = {"browser", "broker", "shared_data"}

SLOW = (
    "client/test_matplotlib.py::test_every_figure_keeps_its_points_labels_limits_and_legend",
    "client/test_matplotlib.py::test_no_figure_of_the_source_is_left_untested",
    "client/test_set_aside.py",
    "core/test_compiled.py",
    "pulling/test_molecules.py",
    "pulling/test_random_instruments.py",
    "readers/test_replay.py",
    "service/test_analysts.py",
    "service/test_broker_health.py",
    "service/test_burdens.py",
    "service/test_commands.py",
    "service/test_damage.py",
    "service/test_embedded_broker.py",
    "service/test_faults.py",
    "service/test_guarded.py",
    "service/test_mqtt.py",
    "service/test_openapi.py",
    "service/test_pull_route.py",
    "service/test_table.py",
    "test_docs.py",
    "transport/test_compose.py",
    "transport/test_publishers.py",
    "transport/test_signals.py",
    "transport/test_simulate.py",
    "transport/test_soak.py::test_it_fails_without_resending",
    "transport/test_soak.py::test_one_minute",
    "transport/test_strict_brokers.py",
)

# A test or two of each part that the quick tier would otherwise never touch.
QUICK_ALL_THE_SAME = (
    "dashboard/test_browser.py::test_metadata_and_downloads",
    "service/test_mqtt.py::test_repeats_disorder_and_garbage_through_the_embedded_broker",
    "transport/test_compose.py::test_ports_are_published_on_loopback_only",
    "transport/test_compose.py::test_the_image_gets_every_package_and_does_not_run_as_root",
    "transport/test_publishers.py::test_tls_needs_the_labs_authority",
)


def is_slow(nodeid, fixtures):
    """Whether the test with this pytest id, which uses these fixtures, belongs to the slow tier."""
    test = nodeid.removeprefix("tests/").partition("[")[0]

    def listed(names):
        return any(test == name or test.startswith((f"{name}/", f"{name}::")) for name in names)

    return (listed(SLOW) or not SLOW_FIXTURES.isdisjoint(fixtures)) and not listed(QUICK_ALL_THE_SAME)
