-- The figures of docs/explanation/replication.md that `allocator study` does not print.
WITH against_drmv AS (
    SELECT study, r.model, variant,
        stddev(r.annual_return) FILTER (WHERE NOT r.bankrupt) AS return_spread,
        stddev(r.sharpe) FILTER (WHERE NOT r.bankrupt) AS sharpe_spread,
        count(*) FILTER (WHERE r.bankrupt OR d.annual_return > r.annual_return) AS drmv_earns_more,
        count(*) FILTER (WHERE r.bankrupt OR d.sharpe > r.sharpe) AS drmv_sharpe_higher,
        count(*) FILTER (WHERE r.kurtosis < 3) AS monthly_kurtosis_under_3,
        percentile_cont(0.5) WITHIN GROUP (ORDER BY r.months) AS median_months_lived,
        percentile_cont(0.5) WITHIN GROUP (ORDER BY r.median_delta) AS median_delta
    FROM study_results r
    LEFT JOIN (
        SELECT study, set_number, annual_return, sharpe FROM study_results
        WHERE model = 'drmv' AND variant = ''
    ) d USING (study, set_number)
    GROUP BY study, r.model, variant
), years AS (
    SELECT study, model, variant, set_number, exp(sum(ln(1 + realized_return))) AS growth
    FROM study_history WHERE wealth > 0
    GROUP BY study, model, variant, set_number, extract(year FROM month)
), yearly_tails AS (
    SELECT study, model, variant, count(*) FILTER (WHERE kurtosis < 3) AS yearly_kurtosis_under_3
    FROM (
        SELECT study, model, variant, avg(miss ^ 4) / nullif(avg(miss ^ 2) ^ 2, 0) AS kurtosis
        FROM (
            SELECT *, growth - avg(growth) OVER (PARTITION BY study, model, variant, set_number) AS miss
            FROM years
        ) centred
        GROUP BY study, model, variant, set_number
    ) by_set
    GROUP BY study, model, variant
), means AS (
    SELECT study, model, variant, month, sum(wealth) / min(s.sets) AS wealth,
        count(*) FILTER (WHERE turnover < 0.1) AS calm, count(turnover) AS traded
    FROM study_history JOIN studies s ON s.name = study
    GROUP BY study, model, variant, month
), benchmark AS (
    SELECT name AS study, month, exp(sum(ln(1 + total_return)) OVER (PARTITION BY name ORDER BY month)) AS wealth
    FROM studies JOIN return_history ON symbol = '^SPC' AND month BETWEEN first_month AND last_month
), paths AS (
    SELECT study, m.model, m.variant,
        max(m.wealth) AS peak_wealth,
        count(*) FILTER (WHERE m.wealth > b.wealth) AS months_above_index,
        count(*) FILTER (WHERE m.wealth < d.wealth) AS months_below_drmv,
        round(sum(m.calm) / nullif(sum(m.traded), 0), 3) AS turnovers_under_10_percent,
        (array_agg(b.wealth ORDER BY month DESC))[1] AS index_wealth
    FROM means m
    JOIN benchmark b USING (study, month)
    LEFT JOIN (SELECT * FROM means WHERE model = 'drmv' AND variant = '') d USING (study, month)
    GROUP BY study, m.model, m.variant
)
SELECT * FROM against_drmv
JOIN paths USING (study, model, variant)
LEFT JOIN yearly_tails USING (study, model, variant)
ORDER BY study, model, variant
