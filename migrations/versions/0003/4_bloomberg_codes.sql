ALTER TABLE imports
    ADD knew_bloomberg_codes boolean NOT NULL DEFAULT false -- False before version 0.3, which stored VOD LN as VOD.LN.
;
ALTER TABLE imports ALTER knew_bloomberg_codes SET DEFAULT true;
