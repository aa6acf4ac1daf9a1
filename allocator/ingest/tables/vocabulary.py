"""What columns are called, by vendors and brokers and in other languages."""

# For each role, its names in order of preference, in lower case and without spaces.
ENGLISH = {
    "symbol": "symbol ticker tickersymbol stocksymbol stockticker cotic tic tsymbol symbols sym ric"
    " holdingticker instrument financialinstrument code stock asset securityid"
    " issuerticker securitysymbol tradingsymbol stockcode tscode symbolcusip symbolisin"
    " tickerisin epic tidm dsmnemonic mnemonic",
    "stand_in": "isin isincode cusip sedol wkn dscd dscode gvkey",  # for a symbol, if there is none
    "permno": "permno lpermno",
    "date": "date mthcaldt dlycaldt caldt tradedate tradingdate pricedate datadate asofdate asof"
    " effectivedate changedate snapshotdate observationdate dateff dates datetime timestamp"
    " monthend yyyymmdd yyyymm yearmonth day month period time dt eventdate actiondate marketdate"
    " windowstart holdingsdate businessdate timeperiod",
    "adjusted": "adjclose adjustedclose closeadj closeadjusted adjustedclosingprice adjcloseprice"
    " adjustedcloseprice adjprice adjustedprice adjusted totreturnindexgrossdvds"
    " totreturnindexnetdvds totalreturnindex totreturnind returnindex adjustmentclose adjc",
    "close": "close closelast closeprice closingprice pxlast lastprice last price currentprice"
    " marketprice markprice level indexlevel priceindex priceclose"
    " splitadjustedclose splitadjclose splitadjustedprice",
    "unadjusted": "closeunadj unadjclose unadjustedclose rawclose unadjustedprice prccm prccd",
    "quote": "shareprice ltp lasttradedprice lasttradeprice latestprice mktprice pricepershare"
    " mark unitprice",
    "position_value": "marketvalue mktval mktvalue mktvalmarketvalue currentvalue curval"
    " currentmarketvalue positionvalue totalvalue endingvalue holdingvalue valuation value netliq"
    " presentvalue markvalue",
    "acquired": "dateacquired acquired acquisitiondate acquireddate opendate opendatetime"
    " purchasedate datepurchased lotdate",
    "crsp_price": "prc mthprc dlyprc",
    "value": "value obsvalue",
    "return": "mthret dlyret ret totalreturn totalreturns totret monthlyreturn dailyreturn"
    " totalret simplereturn simplereturns simpleret monthlyret dailyret return returns trt1m",
    "delisting_date": "dlstdt delistingdt delistingdate delistdate delisteddate delisted dldte",
    "delisting_return": "dlret delret delistingreturn delistreturn",
    "delisting_code": "dlstcd",
    "reason": "reason delistingreason delreasontype dlrsn",
    "start": "start startdate from fromdate datefrom validfrom mbrstartdt namedt secinfostartdt"
    " begin begindate begdt entry entrydate firstdate effectivefrom membersince",
    "since": "dateadded datefirstadded addeddate adddate added joined since",
    "end": "end enddate to todate dateto validto until exit exitdate effectiveto dateremoved"
    " removeddate removaldate removed left stop stopdate datedeleted deletiondate deleted",
    "last_day": "ending mbrenddt nameendt nameenddt secinfoenddt thru through thrudate lastdate",
    "added": "add added adds additions addition addedticker addedtickers addedsymbol tickeradded"
    " tickersadded symboladded",
    "removed": "remove removed removes removals deletions deleted dropped removedticker"
    " removedtickers removedsymbol tickerremoved tickersremoved symbolremoved removal deletion"
    " deletedticker deletedtickers deletedsymbol tickerdeleted tickersdeleted symboldeleted",
    "action": "action event changetype change eventtype actiontype corporateaction",
    "members": "tickers symbols members constituents components",
    "is_member": "ismember inindex member iscurrent currentmember current isactive active",
    "index": "indexname indno gvkeyx indexid indexcode indexticker indexsymbol index",
    "old": "old oldsymbol oldticker previoussymbol previousticker fromsymbol fromticker from",
    "new": "new newsymbol newticker tosymbol toticker to",
    "other_symbol": "contraticker",
    "company": "permaticker securityid companyid permid id figi isin cusip gvkey cik company",
    "sector": "gicssector sector sectorname gsector icbindustry industry",
    "cap": "marketcap marketcapitalization marketcapitalisation mktcap mcap cap",
    "crsp_cap": "mthcap dlycap",
    "shrout": "shrout",
    "shares_outstanding": "cshoc cshom",
    "weight": "weight indexweight weighting portfolioweight marketweight"
    " ofnetassets offunds offund",
    "market_value": "marketvalue",
    "asset_class": "assetclass",
    "name": "factor benchmark name series indexname index",
    "quantity": "quantity qty qtyquantity shares sharesheld netquantity longquantity longqty"
    " units position unitsheld sharequantity numberofshares noofshares currentquantity"
    " quantityavailable",
    "short_quantity": "shortquantity shortqty quantityshort qtyshort shortshares sharesshort"
    " shortposition short",
    "currency": "currency ccy currencyprimary pricecurrency currencycode curr curcdm curcdd"
    " marketcurrency tradingcurrency",
    "rate": "rate exchangerate fxrate spotrate midrate closingrate referencerate",
    "pair": "pair currencypair ccypair fxpair symbol ticker currency ccy currencycode",
    "base_currency": "basecurrency baseccy base fromcurrency fromccy from sourcecurrency",
    "quote_currency": "quotecurrency quoteccy quote tocurrency toccy to targetcurrency"
    " countercurrency",
    "multiplier": "multiplier mult contractmultiplier contractsize",
    "statement_date": "asofdate asof positiondate reportdate statementdate date",
    "side": "longshort side ls direction",
    "split": "stocksplits splitfactor splitratio splitcoefficient splits split stocksplit",
    "divisor": "ajexm ajexdi cfacpr",  # of the price, for splits
    "factor": "trfm trfd totalreturnfactor",  # by which to multiply it, for dividends
    "unclear_factor": "adjfactor adjustmentfactor adjustfactor",
    "dividend": "dividends dividend dividendamount divcash exdividend cashdividend dvpsxm",
    "ex_date": "exdate exdividenddate exdivdate exdt executiondate",
    "status": "status recordstatus rowstatus datastatus positionstatus",
    "row_type": "action event type recordtype field datatype variable measure item attribute",
    "account": "",  # only --column gives it; otherwise the values count as well as the name
    "account_name": "account accountnumber accountno accountid accountname clientaccountid acct",
    "identity": "name description security securityname company exchange market mic",
    "index_return": "vwretd ewretd",
    "other_field": "open high low volume vol adjopen adjhigh adjlow adjvolume capitalgains vwap"
    " pxopen pxhigh pxlow pxvolume turnoverbyvolume"
    " vwretx ewretx sprtrn spindx totval totcnt usdval usdcnt retx bidlo askhi cfacshr"
    " iid prchm prclm prcod prchd prcld prcstd cshtrm cshtrd cshoq ajpm",
}

# German, French, Spanish, Portuguese, Italian and Dutch; then Chinese and Japanese.
# Accents do not matter.
TRANSLATED = {
    "symbol": "emittententicker börsenkürzel kürzel tickersymbool symbole mnémo mnémonique símbolo"
    " símboloisin symboolisin symbool tickerdelémetteur tickerdellemittente tickerdelemisor"
    " tickeremittent códigodenegociação código codice ativo papel nemotécnico"
    " 股票代码 证券代码 代码 股票代碼 證券代號 股票代號 代號 代碼"
    " 銘柄コード 証券コード コード ティッカー 銘柄コードティッカー シンボル",
    "stand_in": "codeisin códigoisin codiceisin wknisin isinwkn valorennummer",
    "date": "datum handelstag stichtag fecha data datapregão séance dateopération"
    " 日期 交易日期 交易日 时间 日付 日付け 年月日 日時 年月 基準日",
    "adjusted": "adjschluss adjschlusskurs bereinigterschlusskurs schlusskursbereinigt"
    " clôtureajustée coursajusté coursdeclôtureajusté cierreajustado cierreajus precioajustado"
    " fechamentoajustado fechoajustado chiusuraaggiustata chiusurarettificata"
    " aangepasteslotkoers gecorrigeerdeslotkoers"
    " 复权收盘价 后复权收盘价 前复权收盘价 复权价 调整后收盘价 還原收盤價"
    " 調整後終値 調整後株価 修正後終値 終値調整値 調整終値",
    "close": "schlusskurs schluss zuletzt letzterkurs letzter aktuellerkurs kurs preis"
    " clôture coursdeclôture fermeture dernier derniercours cours prix"
    " cierre preciodecierre último últimoprecio precio preciode cotización"
    " fechamento preçodefechamento fecho cotação preço chiusura prezzodichiusura ultimoprezzo"
    " prezzo quotazione slotkoers slot laatste koers prijs"
    " 收盘 收盘价 收盤 收盤價 收市價 收市价 最新价 现价 現價 当前价 市价 终值"
    " 終値 現在値 株価 基準価額",
    "position_value": "marktwert kurswert depotwert wert valeurdemarché valeurmarchande"
    " valorisation valeur montant valordemercado valoratualizado valor valoredimercato"
    " controvalore valore marktwaarde waarde 市值 最新市值 参考市值 评估值 時価評価額 評価額",
    "return": "gesamtrendite rendite rendementtotal rendement rentabilidadtotal rentabilidad"
    " rendimiento retornototal retorno rentabilidade rendimentototale rendimento"
    " 收益率 回报率 報酬率 トータルリターン リターン 収益率",
    "delisting_date": "delistingdatum datederadiation fechadeexclusión 退市日期 上場廃止日",
    "reason": "grund motif motivo reden 原因 理由",
    "start": "beginn von startdatum début datededébut inicio fechadeinicio desde datadeinício"
    " inizio datainizio begindatum van 开始日期 起始日期 開始日",
    "since": "aufnahmedatum aufnahme datedentrée fechadeentrada 纳入日期 採用日",
    "end": "ende bis enddatum fin datedefin datedesortie fechadefin fechadesalida hasta fim"
    " datadefim fine datafine einddatum tot 结束日期 剔除日期 終了日 除外日",
    "added": "aufgenommen aufnahmen zugang ajouts ajouté entrées altas entradas inclusões"
    " aggiunte ingressi toegevoegd 纳入 调入 採用 採用銘柄",
    "removed": "entfernt abgang retraits retiré sorties bajas salidas exclusões saídas rimosse"
    " uscite verwijderd 剔除 调出 除外 除外銘柄",
    "action": "aktion änderung ereignis événement acción evento ação azione actie 变动 操作",
    "sector": "sektor branche secteur setor settore 行业 所属行业 行業 板块 業種 セクター",
    "cap": "marktkapitalisierung börsenwert capitalisationboursière capitalisation"
    " capitalizaciónbursátil capitalización capitalização capitalizzazione marktkapitalisatie"
    " beurswaarde 总市值 總市值 時価総額",
    "weight": "gewichtung gewicht pondération poids ponderación peso ponderação ponderazione"
    " weging 权重 權重 比重 ウエイト ウェイト 構成比 保有比率 組入比率",
    "market_value": "marktwert valeurdemarché valeurmarchande valordemercado valoredimercato"
    " marktwaarde 市值 評価額 時価",
    "asset_class": "anlageklasse classedactifs classedactif clasedeactivo clasedeactivos"
    " classedeativos classedeativo classediattivo beleggingscategorie activaklasse"
    " 资产类别 資產類別 資産クラス",
    "quantity": "stückzahl stück stücknominale stücknom anzahl menge bestand quantité qté cantidad"
    " títulos quantidade qtd quantità aantal"
    " 持仓数量 持有数量 股票余额 证券数量 持股数量 数量 數量 股數 保有数量 保有株数 株数",
    "currency": "währung marktwährung devise devisedumarché divisa divisademercado moneda moeda"
    " valuta valutadimercato marktvaluta munt 币种 货币 幣別 通貨",
    "statement_date": "datum stichtag fecha data 日期 日付 基準日",
    "acquired": "kaufdatum datedachat fechadecompra datadecompra datadiacquisto aankoopdatum"
    " 买入日期 買付日 取得日",
    "account_name": "konto kontonummer kontonr depot depotnummer depotnr compte numérodecompte"
    " cuenta conta conto rekening rekeningnummer 账户 账号 资金账号 口座番号",
    "unclear_factor": "复权因子 調整係数",
    "dividend": "dividende dividenden dividendo dividendos dividendi 分红 股息 配当",
    "other_field": "eröffnung hoch tief volumen umsatz ouverture plushaut plusbas apertura máximo"
    " mínimo abertura máxima mínima massimo hoog laag"
    " 开盘 开盘价 最高 最高价 最低 最低价 成交量 成交额 始値 高値 安値 出来高",
}

# Chinese and Japanese files name currencies where others give codes.
CURRENCY_NAMES = {"円": "JPY", "米ドル": "USD", "美元": "USD", "港元": "HKD", "人民币": "CNY"}
