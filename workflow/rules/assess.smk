# The stages of an assessment. Each has a file of its name in src/lbar/stages.


rule compile_kernel:
    """Compile the numerical core once, into a cache that all jobs share."""
    input:
        project.config_and_files("compile_kernel"),
    output:
        project.compiled,
    log:
        LOGS / "compile_kernel.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        **project.job("compile_kernel"),
    shell:
        project.command


rule ingest_source:
    """Read and validate a source's files."""
    input:
        project.config_and_files("ingest_source"),
    output:
        RESULTS / "sources/{source}/detected.csv",
        record=RECORDS / "ingest_source-{source}.json",
    log:
        LOGS / "ingest_source-{source}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=project.memory_for_sources,
        runtime=5,
    params:
        **project.job("ingest_source"),
    shell:
        project.command


rule select_lc:
    """Screen a stock's rows and choose Lc."""
    input:
        project.config_and_files("select_lc"),
        expand(rules.ingest_source.output.record, source=keys(graph.its_sources)),
    output:
        STOCK / "lc.csv",
        value=VALUES / "{stock}/select_lc.pickle",
        record=RECORDS / "select_lc-{stock}.json",
    log:
        LOGS / "select_lc-{stock}.log",
    group:
        "lengths"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=project.memory_for_sources,
        runtime=5,
    params:
        **project.job("select_lc"),
        tables="detected.csv screening.csv rejected_rows.csv catch.csv indices.csv",
    shell:
        project.command


rule fit_life_history:
    """Fit the life history to any aged fish, and borrow what is still missing."""
    input:
        project.config_and_files("fit_life_history"),
        rules.select_lc.output.value,
        expand(rules.ingest_source.output.record, source=keys(graph.its_sources)),
    output:
        value=VALUES / "{stock}/fit_life_history.pickle",
        record=RECORDS / "fit_life_history-{stock}.json",
    log:
        LOGS / "fit_life_history-{stock}.log",
    group:
        "lengths"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=project.memory_for_sources,
        runtime=5,
    params:
        **project.job("fit_life_history"),
        tables="fitted_life.csv sample_fits.csv fishlife.csv",
    shell:
        project.command


rule compute_mean_lengths:
    """Take the mean lengths from Lc up."""
    input:
        project.config_and_files("compute_mean_lengths"),
        rules.fit_life_history.output.value,
    output:
        STOCK / "mean_lengths.csv",
        value=VALUES / "{stock}/compute_mean_lengths.pickle",
        record=RECORDS / "compute_mean_lengths-{stock}.json",
    log:
        LOGS / "compute_mean_lengths-{stock}.log",
    group:
        "lengths"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        **project.job("compute_mean_lengths"),
        tables="sampling.csv length_frequencies.csv",
    shell:
        project.command


rule fit_complex:
    """Fit a complex's multispecies models."""
    input:
        project.config_and_files("fit_complex"),
        expand(rules.fit_life_history.output.value, stock=keys(graph.its_members)),
        expand(rules.compute_mean_lengths.output.value, stock=keys(graph.its_members)),
        ancient(rules.compile_kernel.output),
    output:
        value=VALUES / "{complex}/fit_complex.pickle",
        record=RECORDS / "fit_complex-{complex}.json",
    log:
        LOGS / "fit_complex-{complex}.log",
    group:
        "complex"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=20,
    params:
        **project.job("fit_complex"),
        tables=(
            "fits.csv estimates.csv checks.csv fitted.csv z_by_year.csv"
            " profiles.csv surface.csv rivals.csv m_factorial.csv"
        ),
    shell:
        project.command


rule assess_complex:
    """Make the draws and change tests that a complex's stocks share."""
    input:
        project.config_and_files("assess_complex"),
        expand(rules.fit_life_history.output.value, stock=keys(graph.its_members)),
        expand(rules.compute_mean_lengths.output.value, stock=keys(graph.its_members)),
        rules.fit_complex.output.value,
    output:
        value=VALUES / "{complex}/assess_complex.pickle",
        record=RECORDS / "assess_complex-{complex}.json",
    log:
        LOGS / "assess_complex-{complex}.log",
    group:
        "complex"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        **project.job("assess_complex"),
        tables="status_by_model.csv members.csv notes.csv",
    shell:
        project.command


rule fit_models:
    """Fit a stock's own models, and list them beside its complex's."""
    input:
        project.config_and_files("fit_models"),
        expand(rules.fit_complex.output.value, complex=keys(graph.its_complex)),
        rules.fit_life_history.output.value,
        rules.compute_mean_lengths.output.value,
        ancient(rules.compile_kernel.output),
    output:
        value=VALUES / "{stock}/fit_models.pickle",
        record=RECORDS / "fit_models-{stock}.json",
    log:
        LOGS / "fit_models-{stock}.log",
    group:
        "stock"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        **project.job("fit_models"),
        tables=(
            "series.csv fits.csv estimates.csv checks.csv fitted.csv"
            " z_by_year.csv profiles.csv surface.csv rivals.csv"
            " change_posterior.csv catch_curve.csv lag.csv fleets.csv"
            " fleet_lengths.csv compositions.csv model_terms.csv"
            " scale_profile.csv"
        ),
    shell:
        project.command


rule assess_status:
    """Find selectivity, reference points, status and its uncertainty."""
    input:
        project.config_and_files("assess_status"),
        expand(rules.fit_complex.output.value, complex=keys(graph.its_complex)),
        expand(rules.assess_complex.output.value, complex=keys(graph.its_complex)),
        rules.fit_life_history.output.value,
        rules.fit_models.output.value,
    output:
        value=VALUES / "{stock}/assess_status.pickle",
        record=RECORDS / "assess_status-{stock}.json",
    log:
        LOGS / "assess_status-{stock}.log",
    group:
        "stock"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=project.memory_for_sources,
        runtime=5,
    params:
        **project.job("assess_status"),
        tables=(
            "life_history.csv natural_mortality.csv selectivity.csv"
            " selectivity_curve.csv selectivity_fit.csv status_by_model.csv"
            " status_by_year.csv reference_points.csv per_recruit.csv draws.csv"
            " drivers.csv posterior.csv fleet_selectivity.csv population.csv"
            " priors.csv ensemble.csv ensemble_by_year.csv by_selectivity.csv"
        ),
    shell:
        project.command


rule vary_choices:
    """Find the status under other values of M, Linf, Lc and the target."""
    input:
        project.config_and_files("vary_choices"),
        expand(rules.fit_complex.output.value, complex=keys(graph.its_complex)),
        rules.fit_life_history.output.value,
        rules.compute_mean_lengths.output.value,
        rules.fit_models.output.value,
        rules.assess_status.output.value,
    output:
        record=RECORDS / "vary_choices-{stock}.json",
    log:
        LOGS / "vary_choices-{stock}.log",
    group:
        "stock"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=project.memory_for_sources,
        runtime=20,
    params:
        **project.job("vary_choices"),
        tables="what_if.csv what_if_settings.csv what_if_fits.csv",
    shell:
        project.command


rule advise_catch:
    """Apply the stock's catch rules, if it has any."""
    input:
        project.config_and_files("advise_catch"),
        rules.fit_life_history.output.value,
        rules.compute_mean_lengths.output.value,
        rules.assess_status.output.value,
    output:
        value=VALUES / "{stock}/advise_catch.pickle",
        record=RECORDS / "advise_catch-{stock}.json",
    log:
        LOGS / "advise_catch-{stock}.log",
    group:
        "stock"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        **project.job("advise_catch"),
        tables=(
            "advice.csv advice_steps.csv advice_risk.csv projections.csv"
            " rebuilding.csv decision_table.csv size_limits.csv"
        ),
    shell:
        project.command


rule diagnose:
    """Run the tests, sensitivities and cross-checks."""
    input:
        project.config_and_files("diagnose"),
        expand(rules.ingest_source.output.record, source=keys(graph.its_outside_source)),
        expand(rules.assess_complex.output.value, complex=keys(graph.its_complex)),
        rules.fit_life_history.output.value,
        rules.compute_mean_lengths.output.value,
        rules.assess_status.output.value,
    output:
        value=VALUES / "{stock}/diagnose.pickle",
        record=RECORDS / "diagnose-{stock}.json",
    log:
        LOGS / "diagnose-{stock}.log",
    group:
        "stock"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        **project.job("diagnose"),
        tables=(
            "indicators.csv sensitivities.csv retrospective.csv tests.csv"
            " outside.csv outside_shares.csv simulation.csv differences.csv"
            " hindcasts.csv"
        ),
    shell:
        project.command


rule summarise_stock:
    """Write a stock's row of the summary, and gather its notes and caveats."""
    input:
        project.config_and_files("summarise_stock"),
        rules.fit_life_history.output.value,
        rules.compute_mean_lengths.output.value,
        rules.assess_status.output.value,
        rules.advise_catch.output.value,
        rules.diagnose.output.value,
    output:
        STOCK / "status.csv",
        record=RECORDS / "summarise_stock-{stock}.json",
    log:
        LOGS / "summarise_stock-{stock}.log",
    group:
        "stock"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=project.memory_for_sources,
        runtime=5,
    params:
        **project.job("summarise_stock"),
        tables="notes.csv",
    shell:
        project.command


rule tables:
    """Make every result table, and no report."""
    input:
        expand(rules.summarise_stock.output.record, stock=project.config.stocks),
        expand(rules.vary_choices.output.record, stock=project.config.stocks),
        expand(rules.assess_complex.output.record, complex=project.config.complexes),
