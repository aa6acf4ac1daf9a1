-- Experiments: many random sets of names, each run by several models.
CREATE TABLE studies (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY, -- Internal id.
    name text NOT NULL UNIQUE CHECK (name <> ''), -- The permanent name.
    first_month first_of_month NOT NULL, -- The first holding month.
    last_month first_of_month NOT NULL CHECK (last_month >= first_month), -- The last holding month.
    sets integer NOT NULL CHECK (sets > 0), -- How many random sets of names.
    models text[] NOT NULL, -- The models, in the order asked for.
    variants text[] NOT NULL, -- The swept settings, each as key=value.
    settings jsonb NOT NULL, -- The settings that every model and variant starts from.
    cost finite NOT NULL CHECK (cost >= 0), -- The cost of trading, as a fraction of the value traded.
    data_version integer NOT NULL REFERENCES imports, -- The last import that it sees, however late it is resumed.
    risk_free float8[], -- Each month's T-bill return; NULL unless the factors cover every month.
    benchmark float8[], -- Each month's benchmark return; NULL unless it covers every month.
    software jsonb NOT NULL, -- The versions of the software that began it.
    created_at timestamptz NOT NULL DEFAULT now() -- When it began.
);
CREATE TRIGGER permanent BEFORE UPDATE ON studies
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

-- One model's run through one set of names. Its arrays have an element a month, and end at a bankruptcy.
CREATE TABLE study_paths (
    study_id integer NOT NULL REFERENCES studies ON DELETE CASCADE, -- The study.
    model text NOT NULL, -- The model.
    variant text NOT NULL, -- The swept setting, as key=value; empty for the study's own settings.
    set_number integer NOT NULL CHECK (set_number > 0), -- Set k draws its names with the seed plus k - 1.
    returns float8[] NOT NULL, -- Returns before costs; -1 in the month of a bankruptcy.
    turnovers float8[] NOT NULL, -- Buys plus sells at the start of each month; 0 in the first.
    equal_returns float8[] NOT NULL, -- What equal weights on the same names returned.
    notes jsonb NOT NULL, -- How many months had a note, by its code.
    median_delta finite, -- The median radius; NULL for a comparator.
    final_wealth float8 NOT NULL, -- What 1 became.
    annual_return float8 NOT NULL, -- 12 times the mean monthly return.
    volatility float8, -- The monthly standard deviation, times the root of 12.
    sharpe float8, -- The annualised mean excess return over its standard deviation.
    kurtosis float8, -- Of monthly returns. Plain, not excess: 3 for a normal distribution.
    max_drawdown float8 NOT NULL, -- The largest fall from a peak, as a fraction of that peak.
    mean_turnover float8, -- Buys plus sells a month, after the first.
    net_final_wealth float8 NOT NULL, -- final_wealth after costs.
    net_annual_return float8 NOT NULL, -- annual_return after costs.
    net_volatility float8, -- volatility after costs.
    net_sharpe float8, -- sharpe after costs.
    net_max_drawdown float8 NOT NULL, -- max_drawdown after costs.
    PRIMARY KEY (study_id, model, variant, set_number),
    CHECK (cardinality(turnovers) = cardinality(returns) AND cardinality(equal_returns) = cardinality(returns))
);
CREATE TRIGGER permanent BEFORE UPDATE ON study_paths
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

-- One row for each model, variant and set of a study. A bankrupt path is measured over the months that it lived.
CREATE VIEW study_results AS
SELECT
    s.name AS study, -- The study.
    p.model, -- The model.
    p.variant, -- The swept setting, as key=value; empty for the study's own settings.
    p.set_number, -- Set k draws its names with the seed plus k - 1.
    p.final_wealth, -- What 1 became, before costs.
    p.annual_return, -- 12 times the mean monthly return.
    p.volatility, -- The monthly standard deviation, times the root of 12.
    p.sharpe, -- The annualised mean excess return over its standard deviation.
    p.kurtosis, -- Of monthly returns. Plain, not excess: 3 for a normal distribution.
    p.max_drawdown, -- The largest fall from a peak, as a fraction of that peak.
    p.mean_turnover, -- Buys plus sells a month, after the first.
    -1 = ANY(p.returns) AS bankrupt, -- Whether it lost everything, before costs.
    p.net_final_wealth, -- final_wealth after costs.
    p.net_annual_return, -- annual_return after costs.
    p.net_volatility, -- volatility after costs.
    p.net_sharpe, -- sharpe after costs.
    p.net_max_drawdown, -- max_drawdown after costs.
    s.cost::float8 AS cost, -- The cost of trading, as a fraction of the value traded.
    CASE WHEN s.risk_free IS NULL THEN 'zero' ELSE 'T-bill' END AS risk_free, -- The rate under the Sharpe ratios: T-bill or zero.
    cardinality(p.returns) AS months, -- The months that it lived.
    coalesce((p.notes ->> 'no_solution')::integer, 0) AS no_solution_months, -- Months in which it kept its drifted weights for want of a solution.
    p.notes, -- How many months had a note, by its code.
    p.median_delta::float8 AS median_delta -- The median radius; NULL for a comparator.
FROM study_paths p
JOIN studies s ON s.id = p.study_id;

-- Every month of every path of a study, up to any bankruptcy.
CREATE VIEW study_history AS
SELECT
    s.name AS study, -- The study.
    p.model, -- The model.
    p.variant, -- The swept setting, as key=value; empty for the study's own settings.
    p.set_number, -- Set k draws its names with the seed plus k - 1.
    m.month, -- The first day of the holding month.
    m.realized_return, -- The month's return, before costs.
    m.wealth, -- What 1 has become by the month's end.
    m.turnover -- Buys plus sells at the start of the month; NULL in the first.
FROM study_paths p
JOIN studies s ON s.id = p.study_id
CROSS JOIN LATERAL (
    SELECT
        (s.first_month + (number - 1) * interval '1 month')::date AS month,
        earned AS realized_return,
        CASE WHEN earned = -1 THEN 0
             ELSE exp(sum(ln(greatest(1 + earned, 1e-300))) OVER (ORDER BY number)) END AS wealth,
        CASE WHEN number > 1 THEN traded END AS turnover
    FROM unnest(p.returns, p.turnovers) WITH ORDINALITY AS each_month (earned, traded, number)
) m;
