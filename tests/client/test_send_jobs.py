"""`send` with a table of jobs, against the running service."""


def test_the_service_places_the_jobs_of_a_grid(deployment, tmp_path):
    grid, prices = tmp_path / "grid.csv", tmp_path / "prices.csv"
    grid.write_text("job;demand;Ida;Jon\nbake;1,5;x;x\nfry;1,5;x;x\nmop;2;;x\n")
    prices.write_text("worker;cost;capacity\nIda;1,00 €;0\nJon;9,50 €;2\n", encoding="utf-8")
    sent = deployment.run("send", grid, "--format", "incidence", "--vertex-table", prices)
    assert (sent.returncode, f"sent 5 events to {deployment.input_topic}") == (
        0,
        sent.stderr.splitlines()[-1],
    )
    deployment.start()
    deployment.judge.check()
    assert deployment.judge.cover() == {("default", 0, "Jon"): 3}
