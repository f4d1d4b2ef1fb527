"""The words of Europe's meter files, without accents. A space stands for any gap, or none."""

from commonwatt.inputs.tables.words import any_word

IMPORT = any_word(
    r"imports?|imported|importa(da|ta|cion|cao|tion)|from (the )?grid|offtake|withdrawal|purchased|"
    r"bought|\w*bezug|bezogene?|entnahme|afname|levering|(van|uit) (het )?net|prelevement|"
    r"soutirage|soutiree?|preliev[oi]|prelevata|comprada|pobor|pobran[aey]|odber|odjem|prejeta|"
    r"preuzet[ao]|vetelezes|vetelezett|uttag|uttak|kopt|kobt|kjopt|osto|ostettu|vorgust|"
    r"1\.(8|9|29)\.\d|[ap]\+|\+[ap]"
)
EXPORT = any_word(
    r"exports?|exported|exporta(da|ta|cion|cao|tion)|to (the )?grid|feed (in|out)|fed in|"
    r"return(ed)?|sold|surplus|\w*einspeis\w*|eingespeiste?|ru(e)?ck(liefer|speis)\w*|"
    r"ueberschuss|uberschuss|abgabe|terug ?(ge)?lever\w*|invoeding|(naar|op|aan) (het )?net|"
    r"injecti(on|e)|inject(ed|ee?|ada)|injecao|injetada|inyec(cion|tada)|immission[ei]|immessa|"
    r"vertid[ao]|excedent\w*|vendida|oddan(ie|[aey])|oddaja|predan[ao]|pretok|betaplal\w*|"
    r"visszataplal\w*|inmat(ning|ad)|innmating|salt|solgt|myynti|myyty|vorku|"
    r"2\.(8|9|29)\.\d|[ap][-−]|[-−][ap]"
)
# These two may be measured behind the meter, so a column with a word above is preferred to them.
LOAD = any_word(
    r"consumption|consumed|usage|load|demand|delivered|(strom|gesamt|energie|netz)?verbrauch|"
    r"(stroom)?verbruik|consum[oi]?|consum(ida|ata)|consommation|consommee|zuzycie|spotreba|"
    r"poraba|potrosnja|fogyasztas|(el)?forbru(g|k|kning)|anvandning|kulutus|tarbimine|paterins|"
    r"suvartojimas|suvartota|κατανάλωση|καταναλωση"
)
GENERATION = any_word(
    r"generation|generated|production|produced|yield|received|(strom|gesamt)?erzeugung|ertrag|"
    r"(el)?produk(tion|sjon|cja)|produzione|prodotta|productie|opwek(king)?|opgewekt|produccion|"
    r"generacion|generada|producao|produite|vyroba|proizvodnja|termeles|(pien)?tuotanto|tootmine|"
    r"gamyba|παραγωγη"
)
DELIVERY = any_word(r"(netz|strom)?lieferung|geliefert|dodavka|leveran(s|ce)|leveret|fourniture")
"""To the household in some files, and from it in others."""
FEED_IN = any_word("feed in")
NET = any_word("net|netto|saldo|signed")
TARIFF = any_word(
    r"(tariff?|tarief|tarifa|rate|fascia|strefa|t|f) \d|ht|nt|vt|hp|hc|((off|on|mid) )?peak|"
    r"shoulder|day|night|(hoch|nieder|tag|nacht)tarif|dag|nacht|dal|piek|normaal|laag|hoog|"
    r"heures (pleines|creuses)|punta|llano|valle|ponta|cheias|vazio|dzienna|nocna|"
    r"(high|low|normal) (tariff|rate)|controlled load"
)
PHASE = any_word(r"(l|phase|fase|faza) [123]|phase [abc]")
FILLER = any_word(
    "sensor|grid|total|totaal|gesamt|energy|energie|energia|electricity|power|active|meter|kwh|"
    "reading|register|cumulative|counter|value|in|of|the|mean|average|solar|pv|za(e)?hlerstand"
)
GENERAL = any_word(
    r"energ[iy]\w*|electric(al)?|elektri[a-z]+|electrici[a-z]+|strom|stroom|el|sahko|wirk(energie|arbeit)?|"
    r"a[ct]+iv[aeo]|actief|czynna|real|net?z|netto|reseau|rete|red[e]?|(ge)?messen[er]?|gemeten|"
    r"measured|metered|regist[a-z]+|mesuree?|misurata|medida|(mess)?werte?|waarde|valeur|valore?|"
    r"wartosc|hodnota|(energie)?menge|amount|quantity|quantite|volume|maara|mangd|leistung|"
    r"puissance|potenza|potencia|totale|sum|summe|interval|hourly|state|house|home|household|site|"
    r"anlage|system|plant|inverter|d[aeiu]|la|el|per|vom|ins|lt|messung|obis|\d-\d|[gp]\.0\d[tr]?"
)
"""A name that has nothing but these and the fillers names no member."""
SUM = any_word(r"tota+l[e]?|sum|summe|gesamt\w*|all|community|gemeinschaft")
REGISTER = any_word(
    r"cumulative|cumulated|register|counter|za(e)?hlerstand|meterstand|index|matarstallning"
)
OBIS_REGISTER = any_word(r"[12]\.8\.\d")
"""Portals write it over the values of each interval too."""
NOT_ELECTRICITY = any_word(
    r"gas|gaz|erdgas|plyn|kaasu|water|wasser|eau|acqua|agua|(fern)?wa(e)?rme|warmte|m3|m³|therms?|"
    r"reactive|reactief|rea[ct]+iva|blind\w*|bierna|jalov[ay]|[ic][na][dp]u[ck]tiv\w*|k?varh?|"
    r"capaciti\w+|kapazitiv\w*|kvah?|apparent|[3-8]\.(8|9|29)\.\d|[rq][ic]?[-+]|[-+]r[ic]?|"
    r"costs?|credit|charge|price|\w*kosten|\w*preis|betrag|prijs|bedrag|prix|cout|montant|prezzo|"
    r"costo|importo|importe|precio|coste|preco|cena|koszt|pris|kostnad|hinta|"
    r"eur|euro|gbp|chf|usd|[sdn][eko]k|pln|czk|ct|cents?"
)
NOT_A_FLOW = any_word(
    r"voltage|volts?|spannung|current|frequency|\w*temp(era[a-z]+)?|lampotila|teplota|humidity|"
    r"co2|carbon|soc|batter[yi]\w*|akku|self|eigenverbrauch|autocons\w*|status|quality|flag|"
    r"direkt verbraucht?|duration|minutes|^rate$|factor|cos phi|forecast|prognose|vorjahr|previous|"
    r"m(ax|in)imum|m(ax|in) (power|demand|leistung|kw|w)|(power|demand|leistung|p) m(ax|in)|"
    r"ideeller anteil|anteil gemeinschaftliche|erneuerb\w*|g\.02|g\.03r|postcode|capacity"
)
SHARED_IN = any_word(r"shared in|eigendeckung|g\.03")
SHARED_OUT = any_word("shared out")
REST_IN = any_word(r"rest(netz)?bezug|1\.9\.0 p\.01")
REST_OUT = any_word(
    r"rest(netz)?(lieferung|einspeisung|u(e)?berschuss)|gemeinschaftsu(e)?berschuss|2\.9\.0 p\.01"
)
OFFERED, UNUSED = any_word(r"g\.01t"), any_word(r"p\.01t")

MEMBER = (
    "member|household|participant|mitglied|teilnehmer|haushalt|tenant|mieter|prosumer|resident|"
    "flat|apartment|wohnung|dwelling|building|haus|membre|logement|socio|utente|vivienda|woning"
)
POINT = (
    "ean (code)?|nmi|mprn|mpan|cups|pod|prm|pdl|cpe|ppe|gsrn|malo|marktlokation|messpunkt|"
    "za e? hlpunkt (nummer|bezeichnung)?|metering point (id)?|mittauspisteen tunnus|"
    "ma+lepunkt (id)?"
)
METER = "meter|customer|house|home|user|site|account|client|kunde|za e? hler|top|unit"
"""These three are patterns for whole headings."""
KIND = any_word(
    r"\w*typ[eo]?|\w*tyyppi|kind|art|rodzaj|\w*code|category|kategorie|channel|kanal|register|obis|"
    r"tariff?|tarief|product|measure|quantity|metric|variable|series|value|wert|col|column"
)
"""What follows such a word, or stands under it, is a kind of reading and no member."""
CODE = any_word(r"id|serial|number|no|nr|\w*nummer|numero|\w*code|tunnus|year|month|week|weekday")
DIRECTION = any_word(r"direction|\w*richtung|richting|sens|flow|kierunek|smer|verso|sentido")

QUALITY = any_word(
    r"quality|\w*qualita(e)?t|qualite|qualita|calidad|kwaliteit|kvalitet|laatu|\w*status|statut|"
    "stato|estado|flag|estimated|validation"
)
CURRENCY = "currency|wa e? hrung|valuta|valuutta|devise|moneda|moeda|waluta|mena"
SUBSTITUTE = "ersatzwert (kwh)?"
ESTIMATED = (
    "e|s|na|.*l[23]|est|sub|.*(estim|stimat|geschat|ersatz|rechnerisch|berechnet|calculated|"
    "substitut|interpol|provis|vorlaufig|szacow|odhad|arvioitu|beraknad|anslaet).*"
)
MEASURED = "ok|val|valid|validated|l1|real|reale|actual|measured|gemessen|gemeten|mesure"
