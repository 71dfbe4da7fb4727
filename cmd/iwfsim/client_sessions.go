package main

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/client"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

var sessionOrders = []clientOrder{
	{"session", "TO [PRIORITY]", "open an SDS session", (*terminal).openSession},
	{"say", "WORDS", "send a text in it, and ask for a delivery report", inSession((*terminal).say)},
	{"tunnel", "USER", "open an IP connectivity session", func(t *terminal, ctx context.Context, to recipient, _ string) error {
		return t.opened(t.client.OpenTunnel(ctx, to.id))
	}},
	{"packet", "HEX", "send an IP packet in it", inSession((*terminal).sendPacket)},
	{"priority", "normal|peril|emergency", "upgrade the session, or cancel that", inSession((*terminal).setPriority)},
	{"release", "STEP", "take a step in the release of the session", inSession((*terminal).release)},
	{"bye", "", "leave the session", inSession(func(t *terminal, _ context.Context, s *client.Session, _ string) error {
		s.Close()
		t.forget(s)
		return nil
	})},
}

var priorities = map[string]mcdata.Priority{"": mcdata.Normal, "normal": mcdata.Normal, "peril": mcdata.ImminentPeril, "emergency": mcdata.Emergency}

// releaseSteps are the messages of communication release, for a session and for a file.
var releaseSteps = map[string]struct {
	session tlv.ReleaseType
	file    tlv.TerminationType
	verdict tlv.Verdict
}{
	"extend": {tlv.ExtensionRequest, tlv.HTTPExtensionRequest, 0},
	"now":    {tlv.AuthorisedRelease, tlv.AuthorisedTermination, 0},
	"warn":   {tlv.IntentToRelease, tlv.HTTPIntentToRelease, 0},
	"grant":  {tlv.ExtensionResponse, tlv.HTTPExtensionResponse, tlv.Accepted},
	"deny":   {tlv.ExtensionResponse, tlv.HTTPExtensionResponse, tlv.Rejected},
}

var errStep = errors.New("a step is extend, now, warn, grant or deny")

func (to recipient) invitation(priority string) (client.Invitation, error) {
	i := client.Invitation{To: to.id}
	if to.group {
		i = client.Invitation{Group: to.id}
	}
	if i.Alert = priority == "alert"; i.Alert {
		priority = "emergency"
	}
	var known bool
	if i.Priority, known = priorities[priority]; !known {
		return i, errors.New("a priority is normal, peril, emergency or alert")
	}
	return i, nil
}

func (t *terminal) openSession(ctx context.Context, to recipient, priority string) error {
	i, err := to.invitation(priority)
	if err != nil {
		return err
	}
	return t.opened(t.client.OpenSession(ctx, i))
}

func (t *terminal) opened(s *client.Session, err error) error {
	if err == nil {
		t.show("session accepted")
		t.mu.Lock()
		defer t.mu.Unlock()
		t.sessions = append(t.sessions, s)
	}
	return err
}

func (t *terminal) forget(s *client.Session) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sessions = slices.DeleteFunc(t.sessions, func(other *client.Session) bool { return other == s })
}

// inSession makes a command of the newest session that is open.
func inSession(run func(*terminal, context.Context, *client.Session, string) error) func(*terminal, context.Context, recipient, string) error {
	return func(t *terminal, ctx context.Context, _ recipient, rest string) error {
		t.mu.Lock()
		open := slices.Clone(t.sessions)
		t.mu.Unlock()
		if len(open) == 0 {
			return errors.New("no session is open")
		}
		return run(t, ctx, open[len(open)-1], rest)
	}
}

func (t *terminal) say(ctx context.Context, s *client.Session, words string) error {
	key, err := s.Send(ctx, client.Message{Payloads: []tlv.Payload{tlv.NewText(words)}, Want: tlv.WantDelivery})
	if err == nil {
		t.show(fmt.Sprintf("message %.8s accepted", key.Message))
	}
	return err
}

func (*terminal) sendPacket(_ context.Context, s *client.Session, digits string) error {
	packet, err := hex.DecodeString(digits)
	if err != nil {
		return errors.New("a packet is pairs of hexadecimal digits")
	}
	return s.SendPacket(packet)
}

func (*terminal) setPriority(ctx context.Context, s *client.Session, word string) error {
	p, known := priorities[word]
	if !known {
		return errors.New("a priority is normal, peril or emergency")
	}
	return s.SetPriority(ctx, p)
}

func (*terminal) release(ctx context.Context, s *client.Session, word string) error {
	step, known := releaseSteps[word]
	if !known {
		return errStep
	}
	return s.Release(ctx, tlv.Release{Type: step.session, Extension: step.verdict, QueryRemaining: step.session == tlv.IntentToRelease})
}
