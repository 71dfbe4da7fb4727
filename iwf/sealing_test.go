package iwf

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/security/endtoend"
	"github.com/iwfd/iwfd/internal/security/keyring"
	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/internal/security/keytest"
	"github.com/iwfd/iwfd/internal/security/mikey"
	"github.com/iwfd/iwfd/internal/security/protected"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata/bodies"
)

// sealedRig is a gateway that requires protection, and the far end of anna's keys.
// Radio 2001 has keys, and 2002 has none.
type sealedRig struct {
	*rig
	office *keytest.Office
	gmk    string
	ring   *keyring.Ring
	far    *endtoend.End
}

func startSealed(t *testing.T) *sealedRig {
	office := keytest.New(t)
	r := &sealedRig{office: office, gmk: office.GMK(rescue, time.Time{}), far: endtoend.InMemory()}
	r.ring = office.Ring(r.gmk, office.Users(anna))
	r.rig = start(t, func(o *Options) {
		o.Keys, o.Peers[0].EndToEnd, o.Groups[1].EndToEnd = office.Ring(r.gmk, office.Users(radioID(2001))), true, true
	})
	return r
}

func (r *sealedRig) sealed(m *mcnet.Message, role mcnet.Role) *mcnet.Message {
	testenv.Must(r.t, m.Seal(r.t.Context(), r.far, r.ring, partiesOf(m, role)))
	return m
}

// opens checks the last SDS that the peer got.
func (r *sealedRig) opens(want string) {
	r.t.Helper()
	m := r.peer.latest(mcnet.SDS).Message
	if !m.Sealed {
		r.t.Fatal("the payload came in the clear")
	}
	if testenv.Must(r.t, m.Open(r.t.Context(), r.far, r.ring, partiesOf(m, mcnet.Participating))); !strings.HasSuffix(describe(m), want) {
		r.t.Errorf("got %q, want %q", describe(m), want)
	}
}

func TestPCKOfferedOnceSurvivesARestart(t *testing.T) {
	r := startSealed(t)
	r.peer.send(mcnet.Participating, r.sealed(text(anna, radioID(2001), "one", 0), mcnet.Participating), "200")
	r.expect("2001: anna: one")
	r.restart()
	second := r.sealed(text(anna, radioID(2001), "two", 0), mcnet.Participating)
	second.Other = nil
	r.peer.send(mcnet.Participating, second, "200")
	r.peer.send(mcnet.Participating, second, "200")
	r.expect("2001: anna: two")

	replay := text(anna, radioID(2001), "", 0)
	replay.Payload = second.Payload
	r.peer.send(mcnet.Participating, replay, "488")
	r.expect()
}

func TestWhatCannotBeOpenedNeverGoesOnTheAir(t *testing.T) {
	r := startSealed(t)
	for _, step := range []struct {
		want  string
		spoil func(*mcnet.Message)
	}{
		{"488", func(m *mcnet.Message) { m.Other = nil }},
		{"606 136", func(m *mcnet.Message) {
			m.Other[0].Content = bytes.Clone(m.Other[0].Content)
			m.Other[0].Content[200] ^= 1
		}},
		{"606 136", func(m *mcnet.Message) { m.Info.CallingUser = ben }},
		{"606 136", func(m *mcnet.Message) { m.Info.RequestURI = radioID(2002) }},
		{"488", func(m *mcnet.Message) { m.Payload[len(m.Payload)-20] ^= 1 }},
		{"488", func(m *mcnet.Message) { m.Info.CallingUser, m.Other = ben, nil }},
		{"488", func(m *mcnet.Message) { m.Info.CallingGroup = fire }},
		{"403", func(m *mcnet.Message) { m.Payload = text(anna, ben, "clear", 0).Payload }},
		{"403", func(m *mcnet.Message) {
			m.Payload, m.Info.CallingGroup = text(anna, ben, "clear", 0).Payload, "sip:unknown@mc.example.org"
		}},
	} {
		m := r.sealed(text(anna, radioID(2001), "secret", 0), mcnet.Participating)
		step.spoil(m)
		r.peer.send(mcnet.Participating, m, step.want)
	}
	r.expect()
}

func TestHomeGroupRelaysWhatIsSealedAndSealsWhatRadiosSay(t *testing.T) {
	r := startSealed(t)
	r.peer.join(anna, ben)
	r.peer.send(mcnet.Controlling, toGroup(text(anna, rescue, "clear", 0)), "403")
	stale := toGroup(text(anna, rescue, "stale", 0))
	key, _ := r.ring.GMK(rescue, time.Now())
	stale.Payload, _ = protected.Protect(stale.Payload, key, protected.PerPayload, time.Now().Add(-25*time.Hour))
	r.peer.send(mcnet.Controlling, stale, "488")

	m := r.sealed(toGroup(text(anna, rescue, "Muster", 0)), mcnet.Controlling)
	r.peer.send(mcnet.Controlling, m, "202")
	r.expect("anna > ben:", talkgroupAt(9002).String()+": anna: Muster")
	if !bytes.Equal(r.peer.latest(mcnet.SDS).Payload, m.Payload) {
		t.Error("the payload was not relayed as it came")
	}
	r.says(2010, talkgroupAt(9002), lmr.Text{Text: "Here"})
	r.expect("2010 > anna:", "2010 > ben:")
	r.opens("Here")
}

func TestRadioWithoutKeysWaitsForThem(t *testing.T) {
	r := startSealed(t)
	r.says(2002, toGateway, lmr.Text{Text: "@anna Hello"})
	for deadline, tried := time.Now().Add(patience), false; !tried; time.Sleep(2 * time.Millisecond) {
		queued := outbox.List(r.env.Store, r.node.Queued())
		tried = slices.ContainsFunc(queued, func(s outbox.Summary) bool { return strings.Contains(s.Trouble, "no key material") })
		if r.peer.latest(mcnet.SDS) != nil || time.Now().After(deadline) {
			t.Fatal("the message was sent without a key, or never tried")
		}
	}
	options := r.options
	options.Keys = r.office.Ring(r.gmk, r.office.Users(radioID(2002)))
	testenv.Must(t, r.Configure(options))
	r.expect("2002 > anna:")
	r.opens("Hello")

	reply := text(anna, radioID(2002), "Under your key", 0)
	offer := r.peer.latest(mcnet.SDS).Find(bodies.TypeMIKEY)
	reply.Payload = underOffered(t, r.ring, offer, reply.Payload)
	r.peer.send(mcnet.Participating, reply, "200")
	r.expect("2002: anna: Under your key")
}

func underOffered(t *testing.T, ring *keyring.Ring, offer, payload []byte) []byte {
	m, err := mikey.Parse(offer)
	testenv.Must(t, err)
	grant, err := ring.Accept(m, keys.PCK, string(radioID(2002)), string(anna), time.Now())
	testenv.Must(t, err)
	sealed, err := protected.Protect(payload, grant.Key, protected.PerPayload, time.Now())
	testenv.Must(t, err)
	return sealed
}

func TestRadioWithoutKeysHoldsUpNoOther(t *testing.T) {
	r := startSealed(t)
	r.says(2002, toGateway, lmr.Text{Text: "@anna Stuck"})
	r.says(2001, toGateway, lmr.Text{Text: "@anna Through"})
	for deadline := time.Now().Add(patience); r.peer.latest(mcnet.SDS) == nil; time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the second message never left")
		}
	}
	r.opens("Through")
}
