-- What each security is priced in.
CREATE TABLE currencies (
    security_id integer NOT NULL REFERENCES securities, -- The security.
    currency text NOT NULL CHECK (currency ~ '^[A-Z]{3}$'), -- Never a hundredth: GBP, and not GBX.
    is_assumed boolean NOT NULL -- True if it is the currency of the exchange, and no import stated it.
);
CALL make_versioned('currencies', 'security_id');

-- Securities that are stored already get the unit of their newest close, or else the currency of the
-- exchange that their suffix or their import names. Version 0 is one that no undo can take back.
WITH exchange_currencies (currency, names) AS (VALUES
    ('AED', 'AE XDFM'),
    ('ARS', 'BA XBUE'),
    ('AUD', 'AU AX XA XASX ASX'),
    ('BMD', 'XBDA'),
    ('BRL', 'BVMF BZ SA'),
    ('CAD', 'CN CT NE TO V XTSE TSX'),
    ('CHF', 'SE SW VX XSWX SIX'),
    ('CLP', 'SN XSGO'),
    ('CNY', 'SH SS SZ XSHG'),
    ('COP', 'CL XBOG'),
    ('CZK', 'PR XPRA'),
    ('DKK', 'CO DC XCSE'),
    ('EUR', 'AS ASEX AT AV BB BE BR DE DU F FH FP GA GR GY HA HE HM ID IM IR LS LU MC MI MU NA PA'
            ' RG SG SM TL VI VS XAMS XBRA XBRU XCYS XDUB XDUS XEEE XETR XEUR XFRA XHAM XHEL XLIS'
            ' XLIT XLJU XLUX XMAD XMIL XPAR XRIS XSTU XTAL XWBO XZAG'),
    ('GBP', 'AQ IL L LN LON LSE UK XC XLON'),
    ('HKD', 'HK XHKG HKEX'),
    ('HUF', 'BD HB HU XBUD'),
    ('IDR', 'IJ JK XIDX'),
    ('ILS', 'TA XTAE'),
    ('INR', 'BO IB IN NS XBOM'),
    ('ISK', 'IC XICE'),
    ('JPY', 'JP JT T XTKS JPX'),
    ('KRW', 'KQ KS XKRX'),
    ('KZT', 'AIXK'),
    ('MXN', 'MM MX XMEX'),
    ('MYR', 'KL MK XKLS'),
    ('NOK', 'NO OL XOSL'),
    ('NZD', 'NZ XNZE'),
    ('PEN', 'LM XLIM'),
    ('PHP', 'PS XPHS'),
    ('PKR', 'KA XKAR'),
    ('PLN', 'WA XWAR'),
    ('RON', 'RO XBSE'),
    ('RSD', 'XBEL'),
    ('RUB', 'ME XMOS'),
    ('SAR', 'SR XSAU'),
    ('SEK', 'ST XSTO'),
    ('SGD', 'SI SP XSES'),
    ('THB', 'BK TB XBKK'),
    ('TRY', 'IS XIST'),
    ('TWD', 'TT TW TWO XTAI'),
    ('ZAR', 'JO JSE SJ XJSE')
), by_name AS (
    SELECT currency, unnest(string_to_array(names, ' ')) AS name FROM exchange_currencies
)
INSERT INTO currencies (security_id, currency, is_assumed, added_in)
SELECT x.id,
    coalesce(
        CASE stated.unit WHEN 'GBX' THEN 'GBP' WHEN 'ZAC' THEN 'ZAR' WHEN 'ILA' THEN 'ILS'
                         WHEN 'USX' THEN 'USD' ELSE stated.unit END,
        (SELECT currency FROM by_name WHERE name = CASE
            WHEN ticker.symbol ~ '[.-]PR?\.[^.]*$' THEN NULL  /* a preferred share in New York */
            WHEN ticker.symbol ~ '\.(V|PA|PR|PS)$' AND given.calendar = 'NYSE' THEN NULL
            WHEN ticker.symbol ~ '[^0-9].*\.SS$' THEN 'ST'  /* Stockholm at Bloomberg */
            ELSE substring(ticker.symbol FROM '.[.:]([^.:]+)$') END),
        (SELECT currency FROM by_name WHERE name = given.calendar),
        'USD'),
    stated.unit IS NULL, 0
FROM securities x
LEFT JOIN LATERAL (
    SELECT symbol FROM symbols WHERE security_id = x.id AND retired_in IS NULL
    ORDER BY first_day DESC LIMIT 1
) ticker ON true
LEFT JOIN LATERAL (
    SELECT calendar FROM exchanges e JOIN symbols s USING (symbol)
    WHERE s.security_id = x.id AND s.retired_in IS NULL AND e.retired_in IS NULL
    ORDER BY s.first_day DESC LIMIT 1
) given ON true
LEFT JOIN LATERAL (
    SELECT currency AS unit FROM prices
    WHERE security_id = x.id AND retired_in IS NULL AND currency ~ '^[A-Z]{3}$' ORDER BY day DESC LIMIT 1
) stated ON true
WHERE EXISTS (SELECT FROM returns WHERE security_id = x.id AND retired_in IS NULL);

-- The currency of each security that has prices or returns, as it stands today.
CREATE VIEW currency_history AS
SELECT
    n.symbol, -- The newest ticker.
    c.currency, -- Never a hundredth: GBP, and not GBX.
    c.is_assumed, -- True if it is the currency of the exchange, and no import stated it.
    c.added_in AS data_version, -- The import that gave it; 0 for an upgrade.
    c.security_id -- The security's permanent id.
FROM currencies c
JOIN names_over_time() n ON n.security_id = c.security_id AND n.end_day = 'infinity'
WHERE c.retired_in IS NULL;

ALTER TABLE caps
    ADD currency text CHECK (currency ~ '^[A-Z]{3}$') -- The unit that its file stated, such as USD or GBX; NULL for the security's currency.
;
CREATE TRIGGER permanent_currency BEFORE UPDATE OF currency ON caps
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

-- Exchange rates.
CREATE TABLE rates (
    pair text NOT NULL CHECK (pair ~ '^[A-Z]{6}$' AND left(pair, 3) <> right(pair, 3)), -- EURUSD is dollars for one euro.
    day date NOT NULL, -- The day of the rate.
    rate finite NOT NULL CHECK (rate > 0) -- Units of the second currency for one of the first.
);
CALL make_versioned('rates', 'pair, day');
CREATE INDEX ON rates (day) WHERE retired_in IS NULL;

-- Exchange rates as they stand today.
CREATE VIEW rate_history AS
SELECT
    pair, -- EURUSD is dollars for one euro.
    day, -- The day of the rate.
    rate::float8 AS rate, -- Units of the second currency for one of the first.
    added_in AS data_version -- The import that last changed it.
FROM rates WHERE retired_in IS NULL;

-- One unit of a currency in a base currency, by today's data; NULL if no rate is at most 7 days old.
-- A pair serves both ways. With no direct pair two are crossed, from one import if possible.
CREATE FUNCTION exchange_rate(currency text, base text, on_day date) RETURNS float8
LANGUAGE plpgsql STABLE STRICT SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    RETURN CASE WHEN currency = base THEN 1 ELSE (
        WITH legs AS (
            SELECT DISTINCT ON (one, other) one, other, price, added_in
            FROM rates, LATERAL (VALUES (left(pair, 3), right(pair, 3), rate::float8, false),
                                        (right(pair, 3), left(pair, 3), 1 / rate, true)
            ) leg (one, other, price, is_inverse)
            WHERE day BETWEEN on_day - 7 AND on_day AND retired_in IS NULL
                AND (one = currency OR other = base)
            ORDER BY one, other, day DESC, is_inverse)
        SELECT coalesce(
            (SELECT price FROM legs WHERE one = currency AND other = base),
            (SELECT a.price * b.price FROM legs a JOIN legs b ON a.other = b.one
             WHERE a.one = currency AND b.other = base
             ORDER BY a.added_in <> b.added_in, a.other COLLATE "C" LIMIT 1))
    ) END;
END $$;

-- The days between which return_after_halt runs. The second is NULL if prices never resume.
CREATE FUNCTION halt_days(held integer, halted date, version integer, OUT stopped date, OUT resumed date)
LANGUAGE sql STABLE SECURITY DEFINER SET search_path FROM CURRENT AS $$
    SELECT max(day) FILTER (WHERE day < halted + interval '1 month'),
           min(day) FILTER (WHERE day >= halted + interval '1 month' AND day < halted + interval '25 months')
    FROM (SELECT day, added_in, retired_in FROM returns WHERE security_id = held
          UNION ALL SELECT day, added_in, retired_in FROM prices WHERE security_id = held) days
    WHERE added_in <= version AND (retired_in IS NULL OR retired_in > version)
$$;
