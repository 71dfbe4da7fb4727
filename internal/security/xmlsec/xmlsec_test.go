package xmlsec

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

const (
	psi  = "sip:pf@example.org"
	both = Confidentiality | Integrity
)

var (
	spk    = must(keys.New(0x30000001, []byte("0123456789abcdef")))
	strict = Options{Keys: []keys.Key{spk}, SendAs: psi, ReceiveFrom: []string{"sip:cf@example.org", psi}, Apply: both, Require: both}
	ours   = derive(spk, psi)

	info = mcxml.Info{
		RequestType: mcxml.OneToOneSDS, RequestURI: "sip:hidden@h", CallingUser: "sip:hidden&1@h",
		AccessToken: "hidden <&> \"é\"", Alert: mcxml.FlagOf(true), ClientID: "urn:uuid:hidden",
	}
	infoPart = bodies.Part{Type: bodies.TypeInfo, Content: info.Encode()}
	listPart = bodies.Part{Type: bodies.TypeResourceLists, Content: mcxml.EncodeResourceLists([]mcdata.ID{"sip:hidden@h"})}
	dataPart = bodies.Part{Type: bodies.TypePayload, Content: []byte("\x03\x00\r\n\xff")}
	sds      = []bodies.Part{listPart, infoPart, dataPart}

	sensitive = []bodies.Part{
		infoPart, listPart,
		{Type: bodies.TypeLocation, Content: mcxml.Location{Point: mcdata.Point{Latitude: 7654321}}.Encode()},
		{Type: bodies.TypeFilter, Content: mcxml.Filter{Tuple: "urn:uuid:hidden"}.Encode()},
		{Type: bodies.TypePresence, Content: mcxml.Presence{Entity: "sip:hidden@h", Tuples: []mcxml.Tuple{{
			ID: "urn:uuid:hidden", Affiliations: []mcxml.Affiliation{{Group: "sip:hidden@h"}, {Client: "urn:uuid:hidden"}},
		}}}.Encode()},
	}
)

// through passes parts through Protect or Unprotect.
func through(f func(string, []byte, Options) (string, []byte, error), parts []bodies.Part, o Options) ([]bodies.Part, error) {
	contentType, body := bodies.Join(parts)
	contentType, body, err := f(contentType, body, o)
	return must(bodies.Split(contentType, body)), err
}

func with(p Protection) Options {
	o := strict
	o.Apply, o.Require = p, p
	return o
}

func protect(p Protection, parts ...bodies.Part) []bodies.Part {
	return must(through(Protect, parts, with(p)))
}

// meaning gives XML one spelling.
func meaning(parts []bodies.Part) (texts []string) {
	for _, p := range parts {
		if isXML(p) {
			p.Content = serialise(must(parse(p.Content)))
		}
		texts = append(texts, p.Type, string(p.Content))
	}
	return texts
}

func replaced(p bodies.Part, from, to string) bodies.Part {
	p.Content = bytes.Replace(p.Content, []byte(from), []byte(to), 1)
	return p
}

func TestRoundTrip(t *testing.T) {
	parts := append(slices.Clone(sensitive), dataPart)
	for p := range both + 1 {
		sent := protect(p, parts...)
		_, wire := bodies.Join(sent)
		for _, secret := range []string{"hidden", "7654321", ">true<"} {
			if bytes.Contains(wire, []byte(secret)) != (p&Confidentiality == 0) {
				t.Errorf("protection %d and %q: %s", p, secret, wire)
			}
		}
		for _, required := range []Protection{0, p} {
			got, err := through(Unprotect, sent, with(required))
			if diff := cmp.Diff(meaning(parts), meaning(got)); err != nil || diff != "" {
				t.Errorf("protection %d: %v %s", p, err, diff)
			}
		}
	}
}

func TestNoChangeGetsThrough(t *testing.T) {
	sent := protect(both, listPart, infoPart)
	contentType, body := bodies.Join(sent)
	wantType, want, _ := Unprotect(contentType, body, strict)
	for i := range body {
		changed := bytes.Clone(body)
		changed[i] ^= 1
		if gotType, got, err := Unprotect(contentType, changed, strict); err == nil && (gotType != wantType || !bytes.Equal(got, want)) {
			t.Errorf("octet %d can be changed: %s", i, got)
		}
	}
}

func TestIntegrityFailures(t *testing.T) {
	sent, other := protect(both, sds...), protect(both, sds...)
	list, inf, signatures := sent[0], sent[1], sent[3]
	labelled := func(p bodies.Part, mediaType string) bodies.Part { p.Type = mediaType; return p }
	named := func(p bodies.Part, id string) bodies.Part { p.ID = id; return p }
	signature := func(message []bodies.Part, i int) string {
		return string(write(new(bytes.Buffer), must(parse(message[3].Content)).ChildElements()[i]))
	}
	for name, parts := range map[string][]bodies.Part{
		"never signed":           protect(Confidentiality, sds...),
		"signatures stripped":    {list, inf},
		"one signature stripped": {list, inf, replaced(signatures, signature(sent, 1), "")},
		"signatures twice":       {list, inf, signatures, signatures},
		"signatures malformed":   {list, inf, replaced(signatures, "</signatures>", "")},
		"changed":                {list, replaced(inf, "one-to-one", "group"), signatures},
		"added":                  {list, inf, sensitive[2], signatures},
		"added without +xml":     {list, inf, labelled(listPart, "application/resource-lists"), signatures},
		"repeated":               {list, inf, inf, signatures},
		"repeated over another":  {list, list, signatures},
		"removed":                {inf, signatures},
		"removed with signature": {inf, replaced(signatures, signature(sent, 0), "")},
		"swapped in":             {named(other[0], list.ID), inf, signatures},
		"swapped with signature": {other[0], inf, replaced(signatures, signature(sent, 0), signature(other, 0))},
		"IDs swapped":            {named(list, inf.ID), named(inf, list.ID), signatures},
		"types swapped":          {labelled(list, inf.Type), labelled(inf, list.Type), signatures},
		"hidden as other XML":    {labelled(list, "text/xml"), inf, signatures},
		"hidden as text":         {labelled(list, "text/plain"), inf, signatures},
	} {
		got, err := through(Unprotect, parts, strict)
		if warning, _ := Warning(err); warning != 139 || got != nil {
			t.Errorf("%s: got %v", name, err)
		}
	}
	if _, err := through(Unprotect, []bodies.Part{list, replaced(inf, "one-to-one", "group"), signatures}, with(0)); !errors.Is(err, ErrIntegrity) {
		t.Errorf("a signature that is not required: got %v", err)
	}
}

func TestDecryptionFailures(t *testing.T) {
	sent := protect(Confidentiality, sensitive...)
	for i, p := range append(slices.Clone(sensitive),
		replaced(sent[0], "<CipherValue>", "<CipherValue>AAAA"),
		replaced(sent[0], "aes128-gcm", "aes128-cbc"),
		replaced(sent[0], "<EncryptedData", "<mcdataString>x</mcdataString><EncryptedData"),
		replaced(sent[0], "<EncryptedData", "x<EncryptedData"),
		replaced(sent[0], "<mcdata-Params>", `<mcdata-Params><x:originated-by xmlns:x="">sip:x@h</x:originated-by>`),
		replaced(sent[0], "<mcdata-Params>", `<mcdata-Params><originated-by type="Encrypted"/>`),
		replaced(sent[1], `"sip:`, `"sip:AAAA`),
		replaced(sent[1], ";iv=", ";iv=AAAA"),
		replaced(sent[1], "128-aes", "256-aes"),
		replaced(sent[1], "<list>", `<list><entry uri="sip:x@h"/>`),
		replaced(sent[3], `"sip:`, `"sip:AAAA`),
	) {
		got, err := through(Unprotect, []bodies.Part{p}, with(Confidentiality))
		if warning, _ := Warning(err); warning != 140 || got != nil || strings.Contains(err.Error(), "hidden") {
			t.Errorf("case %d: got %v", i, err)
		}
	}
}

func TestKeys(t *testing.T) {
	next, impostor := keys.Generate(keys.SPK), must(keys.New(spk.ID(), make([]byte, 16)))
	for p, failure := range map[Protection]error{Integrity: ErrIntegrity, Confidentiality: ErrDecrypt} {
		for name, c := range map[string]struct {
			keys []keys.Key
			from string
			want error
		}{
			"change-over":    {[]keys.Key{next, spk}, psi, nil},
			"retired":        {[]keys.Key{next}, psi, failure},
			"wrong key":      {[]keys.Key{impostor}, psi, failure},
			"no key":         {[]keys.Key{{}}, psi, failure},
			"another sender": {[]keys.Key{spk}, "sip:other@h", failure},
		} {
			if _, err := through(Unprotect, protect(p, sds...), Options{Keys: c.keys, ReceiveFrom: []string{c.from}}); !errors.Is(err, c.want) {
				t.Errorf("%s: got %v, want %v", name, err, c.want)
			}
		}
	}
	if _, err := through(Protect, sds, Options{SendAs: psi, Apply: both}); err == nil {
		t.Error("protected without a key")
	}
}

func TestLiberalForms(t *testing.T) {
	sent := protect(Confidentiality, listPart, infoPart)
	uri := ours.encryptURI("sip:hidden@h")
	loose := strings.NewReplacer("+", "-", "/", "_", "==;", ";", "key-id", "xpk-id").Replace(uri)
	for _, p := range []bodies.Part{
		replaced(listPart, "sip:hidden@h", loose),
		replaced(sent[1], `<KeyInfo xmlns="`+nsSignature+`"><KeyName>MAAAAQ==</KeyName></KeyInfo>`, ""),
		replaced(sent[1], `<EncryptionMethod Algorithm="`+algAES128GCM+`"/>`, ""),
		replaced(sent[1], "<?xml", "\uFEFF<?xml"),
	} {
		got, err := through(Unprotect, []bodies.Part{p}, with(Confidentiality))
		if err != nil || bytes.Equal(p.Content, sent[1].Content) || !bytes.Contains(got[0].Content, []byte("sip:hidden@h")) {
			t.Errorf("%s: %v", p.Content, err)
		}
	}
}

func TestMalformedXMLHasNoWarning(t *testing.T) {
	for _, document := range []string{
		"", "<a>", "<a/><a/>", "<!DOCTYPE a><a/>", "<a>\xff</a>", "<a" + strings.Repeat(` b=""`, 33) + "/>",
		strings.Repeat("<a>", 40) + strings.Repeat("</a>", 40), "<a/>" + strings.Repeat(" ", mcxml.MaxSize),
	} {
		_, err := through(Unprotect, []bodies.Part{{Type: bodies.TypeInfo, Content: []byte(document)}, dataPart}, with(Confidentiality))
		if _, found := Warning(err); err == nil || found {
			t.Errorf("%.40q: got %v", document, err)
		}
	}
}

func FuzzUnprotect(f *testing.F) {
	sent := protect(both, infoPart)
	f.Add(sent[0].Content, sent[1].Content)
	f.Add(protect(Confidentiality, sensitive[3])[0].Content, []byte(nil))
	f.Fuzz(func(t *testing.T, document, signatures []byte) {
		parts := []bodies.Part{{Type: bodies.TypeInfo, Content: document, ID: sent[0].ID}, {Type: TypeSignatures, Content: signatures}}
		if got, err := through(Unprotect, parts, strict); err == nil && !slices.Equal(meaning(got), meaning(sds[1:2])) {
			t.Errorf("a forgery passes: %s", got)
		}
		for _, mediaType := range []string{bodies.TypeInfo, bodies.TypeFilter} {
			parts := []bodies.Part{{Type: mediaType, Content: document}}
			if got, err := through(Unprotect, parts, with(Confidentiality)); err != nil && got != nil {
				t.Errorf("content comes with %v", err)
			}
		}
	})
}

func BenchmarkSDS(b *testing.B) {
	run := func(name string, f func(string, []byte, Options) (string, []byte, error), parts []bodies.Part, o Options) {
		contentType, body := bodies.Join(parts)
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				if _, _, err := f(contentType, body, o); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(len(body)), "octets-in")
		})
	}
	run("Protect", Protect, sds, strict)
	run("Unprotect", Unprotect, protect(both, sds...), strict)
	run("UnprotectClear", Unprotect, sds, Options{})
}
