package mcxml

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/iwfd/iwfd/internal/testenv"
)

const prologue = `<?xml version="1.0" encoding="UTF-8"?>` + "\r\n"

func checkDecodes[T any](t *testing.T, decode func([]byte) (T, error), document string, want T) {
	t.Helper()
	got, err := decode([]byte(document))
	if diff := cmp.Diff(want, got); err != nil || diff != "" {
		t.Errorf("%s\n%v (-want +got)\n%s", document, err, diff)
	}
}

func checkRefuses[T any](t *testing.T, decode func([]byte) (T, error), documents ...string) {
	t.Helper()
	for _, document := range documents {
		if got, err := decode([]byte(document)); err == nil {
			t.Errorf("%s is accepted as %+v", document, got)
		}
	}
}

func checkEncoded(t *testing.T, got []byte, want string) {
	t.Helper()
	if string(got) != prologue+want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func validate(t *testing.T, schema string, document []byte) {
	t.Helper()
	cmd := exec.Command(testenv.Tool(t, "xmllint"), "--nonet", "--noout", "--schema", testenv.Shared(t, "spec/xsd/"+schema), "-")
	cmd.Stdin = bytes.NewReader(document)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("%s\n%v: %s", document, err, out)
	}
}

func params(elements string) string {
	return `<mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>` + elements + `</mcdata-Params></mcdatainfo>`
}

var (
	fullInfo = Info{
		AccessToken: "t.o.k", RequestType: GroupSDS, RequestURI: "sip:1@h", CallingUser: "sip:2&@h", CalledParty: "sip:3@h",
		CallingGroup: "sip:4@h", OriginatedBy: "sip:5@h", ClientID: "urn:uuid:6", ControllerPSI: "sip:7@h",
		Organisation: `<Fire & "Rescue">`, Alert: True, Emergency: False, ImminentPeril: True, AlertReceived: False,
		EmergencyReceived: True, MultipleDevices: False, GatewayUE: True,
		Extensions: []Extension{{"functional-alias-URI", "sip:chief@h"}},
	}
	fullDocument = params(`<mcdata-access-token type="Normal"><mcdataString>t.o.k</mcdataString></mcdata-access-token>` +
		`<request-type>group-sds</request-type>` +
		`<mcdata-request-uri type="Normal"><mcdataURI>sip:1@h</mcdataURI></mcdata-request-uri>` +
		`<mcdata-calling-user-id type="Normal"><mcdataURI>sip:2&amp;@h</mcdataURI></mcdata-calling-user-id>` +
		`<mcdata-called-party-id type="Normal"><mcdataURI>sip:3@h</mcdataURI></mcdata-called-party-id>` +
		`<mcdata-calling-group-id type="Normal"><mcdataURI>sip:4@h</mcdataURI></mcdata-calling-group-id>` +
		`<alert-ind type="Normal"><mcdataBoolean>true</mcdataBoolean></alert-ind>` +
		`<originated-by type="Normal"><mcdataURI>sip:5@h</mcdataURI></originated-by>` +
		`<mcdata-client-id type="Normal"><mcdataString>urn:uuid:6</mcdataString></mcdata-client-id>` +
		`<mcdata-controller-psi type="Normal"><mcdataURI>sip:7@h</mcdataURI></mcdata-controller-psi>` +
		`<gw-mcdata-usage>true</gw-mcdata-usage><anyExt><emergency-ind>false</emergency-ind>` +
		`<imminentperil-ind>true</imminentperil-ind><alert-ind-rcvd>false</alert-ind-rcvd>` +
		`<emergency-ind-rcvd>true</emergency-ind-rcvd><mc-org>&lt;Fire &amp; &quot;Rescue&quot;&gt;</mc-org>` +
		`<multiple-devices-ind type="Normal"><mcdataBoolean>false</mcdataBoolean></multiple-devices-ind>` +
		`<functional-alias-URI type="Normal"><mcdataURI>sip:chief@h</mcdataURI></functional-alias-URI></anyExt>`)
)

func TestInfoBothWays(t *testing.T) {
	for document, info := range map[string]Info{
		fullDocument: fullInfo,
		params(""):   {},
		params("<anyExt><request-type>Interworking Security Data message</request-type></anyExt>"): {
			RequestType: InterworkingSecurityData,
		},
		params(`<originated-by type="Normal"><mcdataURI>sip:lösch%23@h:5060</mcdataURI></originated-by>`): {
			OriginatedBy: "sip:lösch%23@h:5060",
		},
	} {
		checkEncoded(t, info.Encode(), document)
		checkDecodes(t, DecodeInfo, document, info)
		t.Run("schema", func(t *testing.T) { validate(t, "mcdata-info.xsd", info.Encode()) })
	}
}

func TestInfoFromTheField(t *testing.T) {
	document := testenv.ReadShared(t, "vectors/mcdata/field-2020-mcdata-info.xml")
	checkDecodes(t, DecodeInfo, string(document), Info{RequestType: OneToOneSDS})
}

var variants = map[string]Info{
	`<m:mcdatainfo xmlns:m="urn:3gpp:ns:mcdataInfo:1.0"> <m:mcdata-Params> <m:mcdata-calling-user-identity>
		<m:mcdataURI> SIP:a@H </m:mcdataURI> </m:mcdata-calling-user-identity> </m:mcdata-Params> </m:mcdatainfo>`: {
		CallingUser: "sip:a@h",
	},
	`<mcdatainfo><mcdata-Params><mcdata-calling-userid>sip:a@h</mcdata-calling-userid><alert-ind>1</alert-ind>
		<originated-by/></mcdata-Params><anyExt><mc-org>x</mc-org></anyExt></mcdatainfo>`: {
		CallingUser: "sip:a@h", Alert: True, Organisation: "x",
	},
	params(`<emergency-ind><mcdataBoolean>TRUE</mcdataBoolean></emergency-ind><anyExt><alert-ind>0</alert-ind></anyExt>
		<mcdata-client-id><mcdataURI>urn:uuid:A</mcdataURI></mcdata-client-id><new>1</new>`): {
		Emergency: True, Alert: False, ClientID: "urn:uuid:A",
	},
	params(`<alert-ind>true</alert-ind><alert-ind xmlns="urn:other">false</alert-ind>
		<o:anyExt xmlns:o="urn:other"><mc-org>x</mc-org></o:anyExt>
		<originated-by><mcdataURI xmlns="urn:other">sip:a@h</mcdataURI></originated-by>`): {Alert: True},
	params(`<anyExt><request-type>Interworking Security Data message</request-type></anyExt>
		<request-type>one-to-one-sds</request-type>`): {RequestType: InterworkingSecurityData},
	params(`<binding-ind>1</binding-ind><anyExt><user-requested-priority>-1</user-requested-priority>
		<mcdata-communication-state>lost</mcdata-communication-state><adhoc-alert-participant-list>
		<entry><uri-entry>sip:a@h</uri-entry></entry><entry><uri-entry>sip:b@h</uri-entry></entry>
		</adhoc-alert-participant-list></anyExt>`): {
		Extensions: []Extension{{"binding-ind", "true"}, {"adhoc-alert-participant-list", "sip:a@h sip:b@h"}},
	},
}

func TestInfoVariants(t *testing.T) {
	for document, want := range variants {
		checkDecodes(t, DecodeInfo, document, want)
	}
}

func TestInfoRefuses(t *testing.T) {
	checkRefuses(t, DecodeInfo, `<mcpttinfo/>`, `<mcdatainfo xmlns="urn:other"/>`,
		params("<alert-ind>maybe</alert-ind>"), params("<mcdata-request-uri>anna</mcdata-request-uri>"))
	const cipher = `<x:EncryptedData xmlns:x="http://www.w3.org/2001/04/xmlenc#"/>`
	for _, elements := range []string{
		`<mcdata-request-uri type="Encrypted"/>`, "<alert-ind>" + cipher + "</alert-ind>", cipher,
	} {
		if _, err := DecodeInfo([]byte(params(elements))); !errors.Is(err, ErrEncrypted) {
			t.Errorf("%s: %v", elements, err)
		}
	}
}

// Every global element of the schema is offered every kind of value. Each must
// take one, and what is sent must be valid whichever it takes.
func TestEveryExtensionIsRelayed(t *testing.T) {
	schema := testenv.ReadShared(t, "spec/xsd/mcdata-info.xsd")
	global := regexp.MustCompile(`(?m)^ {2,4}<xs:element name="([^"]+)" type="[^"]+"/>`).FindAllSubmatch(schema, -1)
	if len(global) < len(extensionTypes) {
		t.Fatalf("found only %d elements in the schema", len(global))
	}
	all := Info{Extensions: []Extension{{"x><y", "1"}, {"binding-ind", "perhaps"}}}
	for _, m := range global {
		name, kept := string(m[1]), false
		for _, value := range []string{
			"1", "sip:a@h", "enable", "terminated", "%", "<user-profile-index>3</user-profile-index>",
			"<entry><uri-entry>sip:a@h</uri-entry></entry>",
		} {
			info, err := DecodeInfo([]byte(params("<anyExt><" + name + ">" + value + "</" + name + "></anyExt>")))
			if err == nil && bytes.Contains(info.Encode(), []byte("</"+name+">")) {
				kept = true
				checkDecodes(t, DecodeInfo, string(info.Encode()), info)
				all.Extensions = append(all.Extensions, info.Extensions...)
			}
		}
		if !kept {
			t.Errorf("%s is lost", name)
		}
	}
	validate(t, "mcdata-info.xsd", all.Encode())
}

func TestTextStaysText(t *testing.T) {
	pieces := []string{"<", ">", "&", `"`, "'", "]]>", "<!--", "&amp;", "\r\n", "\t", " ", "ü", "🚒", "\x00", "\xff", "\uFFFE"}
	unwritable := strings.NewReplacer("\x00", "\uFFFD", "\xff", "\uFFFD", "\uFFFE", "\uFFFD")
	random := rand.New(rand.NewPCG(3, 4))
	for range 500 {
		text := "a"
		for range random.IntN(8) {
			text += pieces[random.IntN(len(pieces))]
		}
		text += "z"
		want := unwritable.Replace(text)
		checkDecodes(t, DecodeInfo, string(Info{Organisation: text}.Encode()), Info{Organisation: want})
		p := Presence{Entity: "sip:a@h", Tuples: []Tuple{{ID: text}}}
		checkDecodes(t, DecodePresence, string(p.Encode()), Presence{Entity: p.Entity, Tuples: []Tuple{{ID: want}}})
	}
	validate(t, "mcdata-info.xsd", Info{Organisation: strings.Join(pieces, "")}.Encode())
}
