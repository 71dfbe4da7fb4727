package mcnet

import (
	"bytes"
	"strings"
	"testing"

	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/internal/security/keytest"
	"github.com/iwfd/iwfd/internal/security/xmlsec"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

func TestWhoMaySpeakForAStrictPeersUser(t *testing.T) {
	const user, own, group = "sip:anna@strict.org", "sip:ben@lax.org", "sip:fire@lax.org"
	lax := &Peer{}
	v := &view{byDomain: map[string]*Peer{"lax.org": lax, "strict.org": {PeerSecurity: everything}}}
	for _, c := range []struct {
		kind             Kind
		from, group, via mcdata.ID // via is the sender that a notification names
		allowed          bool
	}{
		{SDS, user, group, "", true},
		{SDS, user, "", "", false},
		{SecurityData, user, group, "", false},
		{Disposition, own, group, user, true},
		{Disposition, own, "", own, true},
		{Disposition, own, "", user, false},
	} {
		m := &Message{Kind: c.kind, Notifications: []tlv.Notification{{Sender: c.via}}}
		m.Info = &mcxml.Info{CallingUser: c.from, CallingGroup: c.group}
		if err := v.checkClaim(&Request{Message: m, Peers: []*Peer{lax}}); (err == nil) != c.allowed {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestWhatIsRelayedWithAnAlertCannotStopIt(t *testing.T) {
	bloated := `<location-info xmlns="urn:3gpp:ns:mcdataLocationInfo:1.0"><Report><CurrentLocation>` +
		strings.Repeat("<MbmsSaId>1</MbmsSaId>", mcxml.MaxSize/100) +
		"<CurrentCoordinate><longitude><threebytes>1</threebytes></longitude><latitude><threebytes>1</threebytes></latitude>" +
		"</CurrentCoordinate></CurrentLocation></Report></location-info>"
	_, err := mcxml.DecodeLocation([]byte(bloated))
	testenv.Must(t, err)
	for name, c := range map[string]struct {
		protection Protection
		part       bodies.Part
	}{
		"a location too large once encrypted": {Everything, bodies.Part{Type: bodies.TypeLocation, Content: []byte(bloated)}},
		"a broken location that is signed":    {Integrity, bodies.Part{Type: bodies.TypeLocation, Content: []byte("<location-info")}},
		"an earlier hop's signatures":         {Everything, bodies.Part{Type: xmlsec.TypeSignatures, Content: []byte("<signatures/>")}},
	} {
		shield := ClientShield("sip:anna@a.org", c.protection, keys.Generate(keys.CSK))
		contentType, body, err := shield.Protect(bodies.Set{Info: &mcxml.Info{Alert: mcxml.True}, Other: []bodies.Part{c.part}}.Encode())
		if err == nil {
			contentType, body, err = shield.Unprotect(contentType, body)
		}
		if set, _ := bodies.Decode(contentType, body); err != nil || set.Info.Alert != mcxml.True {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestEverySpellingOfTheCallerMustBeEncrypted(t *testing.T) {
	shield := ClientShield("sip:anna@a.org", Confidentiality, keys.Generate(keys.CSK))
	contentType, body := bodies.Set{Info: &mcxml.Info{CallingUser: "sip:anna@a.org"}}.Encode()
	for _, name := range []string{"mcdata-calling-user-id", "mcdata-calling-user-identity", "mcdata-calling-userid"} {
		_, _, err := shield.Unprotect(contentType, bytes.ReplaceAll(body, []byte("mcdata-calling-user-id"), []byte(name)))
		if !Warns(err, mcdata.WarnCannotDecrypt) {
			t.Errorf("%s in the clear: %v", name, err)
		}
	}
}

func TestNoHeaderShowsAConfidentialCaller(t *testing.T) {
	office, a, b := keytest.New(t), newSystem(t, "a.org"), newSystem(t, "b.org")
	spk, peer := Security{Keys: office.Ring(office.SPK("a.org", "b.org"))}, b.as(everything)
	peer.MaxSignalling, b.handle = 1, func(*Request) error { return Because(NotFound, "nobody") }
	a.knows(spk, peer)
	b.knows(spk, a.as(everything))
	_ = a.tells("a.org") // only the INVITE matters
	r := next(t, b.handled)
	for _, h := range r.Headers {
		if r.Method != "INVITE" || strings.Contains(h.Value, "anna") {
			t.Errorf("%s has %s: %s", r.Method, h.Name, h.Value)
		}
	}
}
