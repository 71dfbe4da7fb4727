package mcxml

import (
	"bytes"
	"errors"
	"regexp"
	"testing"
	"time"

	"github.com/iwfd/iwfd/mcdata"
)

const listsDocument = `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>` +
	`<entry uri="sip:a&amp;b@h"/><entry uri="sip:c@h"/></list></resource-lists>`

func TestResourceLists(t *testing.T) {
	ids := []mcdata.ID{"sip:a&b@h", "sip:c@h"}
	checkEncoded(t, EncodeResourceLists(ids), listsDocument)
	checkDecodes(t, DecodeResourceLists, listsDocument, ids)
	checkDecodes(t, DecodeResourceLists, `<resource-lists><list/></resource-lists>`, []mcdata.ID{})
	checkDecodes(t, DecodeResourceLists, `<r:resource-lists xmlns:r="urn:ietf:params:xml:ns:resource-lists" xmlns:o="urn:other">
		<r:list><r:entry o:uri="sip:x@h" uri="SIP:a@H" copyControl="to"><r:display-name>A</r:display-name></r:entry>
		<o:entry uri="sip:x@h"/><r:list><r:entry uri="sip:b@h"/></r:list></r:list><r:list><r:entry uri="sip:a@h"/></r:list>
		</r:resource-lists>`, []mcdata.ID{"sip:a@h", "sip:b@h", "sip:a@h"})
	checkRefuses(t, DecodeResourceLists, `<resource-lists><list><entry/></list></resource-lists>`,
		`<resource-lists><list><list><external anchor="x"/></list></list></resource-lists>`)
}

const (
	presenceTag = `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:mcdataPI10="urn:3gpp:ns:mcdataPresInfo:1.0"`
	perUser     = presenceTag + ` entity="sip:u@h"><tuple id="urn:uuid:1"><status>` +
		`<mcdataPI10:affiliation group="sip:g@h" status="affiliated" expires="2150-01-01T00:00:00Z"/>` +
		`<mcdataPI10:affiliation group="sip:g2@h"/></status></tuple><tuple id="urn:uuid:2"><status></status></tuple>` +
		`<mcdataPI10:p-id>p1</mcdataPI10:p-id></presence>`
	perGroup = presenceTag + ` entity="sip:g@h"><tuple id="sip:u@h"><status>` +
		`<mcdataPI10:affiliation client="urn:uuid:1"/></status></tuple></presence>`
)

var expiry = time.Date(2150, time.January, 1, 0, 0, 0, 0, time.UTC)

func TestPresenceBothWays(t *testing.T) {
	for document, p := range map[string]Presence{
		perUser: {Entity: "sip:u@h", PID: "p1", Tuples: []Tuple{
			{ID: "urn:uuid:1", Affiliations: []Affiliation{
				{Group: "sip:g@h", Status: Affiliated, Expires: expiry}, {Group: "sip:g2@h"},
			}},
			{ID: "urn:uuid:2"},
		}},
		perGroup: {Entity: "sip:g@h", Tuples: []Tuple{{ID: "sip:u@h", Affiliations: []Affiliation{{Client: "urn:uuid:1"}}}}},
	} {
		checkEncoded(t, p.Encode(), document)
		checkDecodes(t, DecodePresence, document, p)
		t.Run("schema", func(t *testing.T) { // which covers the extension, not PIDF
			for _, e := range regexp.MustCompile(`<mcdataPI10:affiliation[^>]*>`).FindAll(p.Encode(), -1) {
				validate(t, "mcdata-pres-info.xsd", bytes.Replace(e, []byte(" "), []byte(` xmlns:mcdataPI10="`+nsPresence+`" `), 1))
			}
		})
	}
}

func TestPresenceVariants(t *testing.T) {
	checkDecodes(t, DecodePresence, presenceTag+` xmlns:ptt="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:u@H">
		<ptt:p-id>voice</ptt:p-id><p-id> p2 </p-id><tuple id="c"><status><ptt:affiliation group="sip:voice@h"/>
		<affiliation group="sip:g@h" expires="2150-01-01T01:00:00.000+01:00"/></status>
		<mcdataPI10:affiliation group="sip:g2@h" status="deaffiliating" expires="2150-01-01T00:00:00"/></tuple></presence>`,
		Presence{Entity: "sip:u@h", PID: "p2", Tuples: []Tuple{{ID: "c", Affiliations: []Affiliation{
			{Group: "sip:g@h", Expires: expiry}, {Group: "sip:g2@h", Status: Deaffiliating, Expires: expiry},
		}}}})
	with := func(attribute string) string {
		return `<presence entity="sip:u@h"><tuple><status><affiliation ` + attribute + `/></status></tuple></presence>`
	}
	checkRefuses(t, DecodePresence, `<presence/>`, with(`group="g"`), with(`status="gone"`), with(`expires="3600"`))
}

const filterDocument = `<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter"><ns-bindings>` +
	`<ns-binding prefix="pidf" urn="urn:ietf:params:xml:ns:pidf"/>` +
	`<ns-binding prefix="mcdataPI10" urn="urn:3gpp:ns:mcdataPresInfo:1.0"/></ns-bindings><filter id="f1"><what>` +
	`<include>//pidf:presence/pidf:tuple[@id="sip:o'a&amp;b@h"]</include></what></filter></filter-set>`

func TestFilter(t *testing.T) {
	checkEncoded(t, Filter{"sip:o'a&b@h"}.Encode(), filterDocument)
	checkDecodes(t, DecodeFilter, filterDocument, Filter{"sip:o'a&b@h"})
	checkDecodes(t, DecodeFilter, string(Filter{`a"]b`}.Encode()), Filter{`a"]b`})
	checkDecodes(t, DecodeFilter, `<filter-set><filter/><filter><what><include>//p:note</include>
		<include> //p:presence/p:tuple[ @id = 'urn:uuid:1' ] </include></what></filter></filter-set>`, Filter{"urn:uuid:1"})
	checkRefuses(t, DecodeFilter, `<filter-set/>`, string(Filter{}.Encode()))

	for _, c := range []struct {
		filter, tuple string
		want          bool
	}{
		{"", "sip:a@h", true}, {"SIP:a@H", "sip:a@h", true}, {"urn:uuid:AB", "urn:uuid:ab", true}, {"c1", "c1", true},
		{"sip:A@h", "sip:a@h", false}, {"urn:uuid:1", "urn:uuid:2", false}, {"c1", "c2", false},
	} {
		if got := (Filter{c.filter}).Selects(Tuple{ID: c.tuple}); got != c.want {
			t.Errorf("%q selects %q: %t", c.filter, c.tuple, got)
		}
	}
}

const locationDocument = `<location-info xmlns="urn:3gpp:ns:mcdataLocationInfo:1.0"><Report ReportType="Emergency">` +
	`<CurrentLocation><CurrentCoordinate><longitude type="Normal"><threebytes>13187054</threebytes></longitude>` +
	`<latitude type="Normal"><threebytes>3625528</threebytes></latitude>` +
	`</CurrentCoordinate></CurrentLocation></Report></location-info>`

func TestLocation(t *testing.T) {
	l := Location{Point: mcdata.PointAt(38.8977, -77.0365), Emergency: true}
	checkEncoded(t, l.Encode(), locationDocument)
	checkDecodes(t, DecodeLocation, locationDocument, l)
	checkDecodes(t, DecodeLocation, string(Location{}.Encode()), Location{})

	at := func(latitude string) string {
		return `<location-info><Report><CurrentLocation><CurrentCoordinate>` + latitude +
			`<longitude> 2 </longitude></CurrentCoordinate></CurrentLocation></Report></location-info>`
	}
	checkDecodes(t, DecodeLocation, at("<latitude>1</latitude>"), Location{Point: mcdata.Point{Latitude: 1, Longitude: 2}})
	checkRefuses(t, DecodeLocation, at("<latitude>16777216</latitude>"), at("<latitude>48.8</latitude>"))
	for document, want := range map[string]error{
		`<location-info><Request/></location-info>`: ErrNoPosition,
		at(""):                             ErrNoPosition,
		at("<latitude/>"):                  ErrNoPosition,
		at(`<latitude type="Encrypted"/>`): ErrEncrypted,
	} {
		if _, err := DecodeLocation([]byte(document)); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", document, err, want)
		}
	}
	validate(t, "mcdata-location-info.xsd", l.Encode())
	validate(t, "mcdata-location-info.xsd", Location{Point: mcdata.Point{Latitude: 1 << 30}}.Encode())
}

const settingsDocument = `<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings" xmlns:mcs10Set="urn:3gpp:mcsSettings:1.0">` +
	`<entity id="urn:uuid:1"><mcs10Set:selected-user-profile-index><mcs10Set:user-profile-index>3</mcs10Set:user-profile-index>` +
	`</mcs10Set:selected-user-profile-index></entity></poc-settings>`

func TestSettings(t *testing.T) {
	s := Settings{Client: "urn:uuid:1", Profile: 3}
	checkEncoded(t, s.Encode(), settingsDocument)
	checkDecodes(t, DecodeSettings, settingsDocument, s)
	checkDecodes(t, DecodeSettings, `<poc-settings/>`, Settings{})
	checkDecodes(t, DecodeSettings, `<poc-settings><entity id="c"><am-settings/></entity></poc-settings>`, Settings{Client: "c"})
	checkRefuses(t, DecodeSettings, `<poc-settings>`, perGroup,
		`<poc-settings><entity><selected-user-profile-index>256</selected-user-profile-index></entity></poc-settings>`)
}

// checkRelay checks that a document, once it has been through the encoder, is
// accepted and no longer changes.
func checkRelay[T any](t *testing.T, document []byte, decode func([]byte) (T, error), encode func(T) []byte) {
	t.Helper()
	value, err := decode(document)
	if err != nil {
		return
	}
	sent := encode(value)
	if again, err := decode(sent); len(sent) <= MaxSize && (err != nil || !bytes.Equal(encode(again), sent)) {
		t.Errorf("%s\nis sent as %s\nand that gives %+v, %v", document, sent, again, err)
	}
}

func FuzzRelay(f *testing.F) {
	for _, document := range []string{
		fullDocument, listsDocument, perUser, perGroup, filterDocument, locationDocument, settingsDocument,
	} {
		f.Add([]byte(document))
	}
	for document := range variants {
		f.Add([]byte(document))
	}
	f.Fuzz(func(t *testing.T, document []byte) {
		checkRelay(t, document, DecodeInfo, Info.Encode)
		checkRelay(t, document, DecodeResourceLists, EncodeResourceLists)
		checkRelay(t, document, DecodePresence, Presence.Encode)
		checkRelay(t, document, DecodeFilter, Filter.Encode)
		checkRelay(t, document, DecodeLocation, Location.Encode)
		checkRelay(t, document, DecodeSettings, Settings.Encode)
	})
}
