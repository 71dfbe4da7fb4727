package main

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/client"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// clientOrder is a command of the client. If its usage begins with TO, USER or
// GROUP, that word is read for it.
type clientOrder struct {
	name, usage, help string
	run               func(t *terminal, ctx context.Context, to recipient, rest string) error
}

type recipient struct {
	id    mcdata.ID
	group bool
}

var clientOrders = slices.Concat(messageOrders, sessionOrders, fileOrders, []clientOrder{
	{"wait", "WORDS", "wait for a received line with these whole words", (*terminal).wait},
})

var messageOrders = []clientOrder{
	{"text", "TO WORDS", "send a text and ask for a delivery report", sending(client.Message{Want: tlv.WantDelivery}, textPayload)},
	{"ask", "TO WORDS", "the same, and ask for a read report too", sending(client.Message{Want: tlv.WantDeliveryAndRead}, textPayload)},
	{"tell", "TO WORDS", "the same, and ask for no report", sending(client.Message{}, textPayload)},
	{"bulk", "TO OCTETS", "send a text of that length over MSRP", sending(client.Message{Want: tlv.WantDelivery, MediaPlane: true}, bulkPayload)},
	{"status", "TO NUMBER", "send an enhanced status", sending(client.Message{}, statusPayload)},
	{"position", "TO NORTH EAST", "send a position, in degrees", sending(client.Message{}, positionPayload)},
	{"report", "delivered|read|undelivered", "report on the last message received", (*terminal).report},
	{"join", "GROUP", "affiliate", func(t *terminal, ctx context.Context, to recipient, _ string) error {
		return t.client.Affiliate(ctx, to.id)
	}},
	{"leave", "GROUP", "deaffiliate", func(t *terminal, ctx context.Context, to recipient, _ string) error {
		return t.client.Deaffiliate(ctx, to.id)
	}},
	{"groups", "", "list the affiliations", (*terminal).groups},
	{"emergency", "GROUP [NORTH EAST]", "raise an emergency alert", (*terminal).emergency},
	{"cancel", "GROUP [USER]", "cancel your alert, or another user's", (*terminal).cancel},
	{"security", "USER HEX", "send Interworking Security Data", (*terminal).security},
}

func clientHelp() string {
	var b strings.Builder
	for _, o := range clientOrders {
		fmt.Fprintf(&b, "  %-37s%s\n", o.name+" "+o.usage, o.help)
	}
	return b.String() + "  help, quit\n\nTO is a user, or # and a group. \"sip:\" and your own domain may be left out:\nben, 2001@lmr.example.org, #fire.\n" +
		"PRIORITY is normal, peril, emergency, or alert for an emergency with an alert.\n" +
		"STEP is extend for a sender, and now, warn, grant or deny for an authorised user."
}

func cutWord(text string) (word, rest string) {
	word, rest, _ = strings.Cut(strings.TrimSpace(text), " ")
	return word, strings.TrimSpace(rest)
}

func (t *terminal) obey(ctx context.Context, line string) (err error) {
	name, rest := cutWord(line)
	i := slices.IndexFunc(clientOrders, func(o clientOrder) bool { return o.name == name })
	switch {
	case name == "":
		return nil
	case name == "help":
		t.show(clientHelp())
		return nil
	case i < 0:
		return fmt.Errorf("there is no command %q; try help", name)
	}
	order := clientOrders[i]
	required, _, optional := strings.Cut(order.usage, "[")
	given, needed := len(strings.Fields(rest)), len(strings.Fields(required))
	if given < needed || given > needed && !optional && !strings.HasSuffix(required, "WORDS") {
		return fmt.Errorf("usage: %s %s", name, order.usage)
	}
	var to recipient
	if first, _ := cutWord(order.usage); first == "TO" || first == "USER" || first == "GROUP" {
		var word string
		word, rest = cutWord(rest)
		word, to.group = strings.CutPrefix(word, "#")
		if to.id, err = t.id(word); err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, t.timeout)
	defer cancel()
	return order.run(t, ctx, to, rest)
}

func sending(model client.Message, payload func(string) (tlv.Payload, error)) func(*terminal, context.Context, recipient, string) error {
	return func(t *terminal, ctx context.Context, to recipient, rest string) error {
		p, err := payload(rest)
		if err != nil {
			return err
		}
		m := model
		m.To, m.Payloads = to.id, []tlv.Payload{p}
		if to.group {
			m.To, m.Group = "", to.id
		}
		key, err := t.client.Send(ctx, m)
		if err == nil {
			t.show(fmt.Sprintf("message %.8s accepted", key.Message))
		}
		return err
	}
}

func textPayload(words string) (tlv.Payload, error) { return tlv.NewText(words), nil }

func bulkPayload(octets string) (tlv.Payload, error) {
	n, err := strconv.ParseUint(octets, 10, 16)
	if err != nil || n == 0 || n == math.MaxUint16 { // the content type takes one
		return tlv.Payload{}, errors.New("a text has from 1 to 65534 octets")
	}
	return tlv.NewText(strings.Repeat("123456789 ", int(n)/10+1)[:n]), nil
}

func statusPayload(number string) (tlv.Payload, error) {
	status, err := strconv.ParseUint(number, 0, 16)
	if err != nil {
		return tlv.Payload{}, errors.New("a status is a number from 0 to 65535")
	}
	return tlv.NewStatus(uint16(status)), nil
}

func positionPayload(degrees string) (tlv.Payload, error) {
	at, err := parsePoint(degrees)
	return tlv.NewLocation(at), err
}

func parsePoint(degrees string) (mcdata.Point, error) {
	north, east := cutWord(degrees)
	lat, errLat := strconv.ParseFloat(north, 64)
	lon, errLon := strconv.ParseFloat(east, 64)
	if onEarth := math.Abs(lat) <= 90 && math.Abs(lon) <= 180; errLat != nil || errLon != nil || !onEarth {
		return mcdata.Point{}, errors.New("a position is degrees north and east, such as 51.5 -0.12")
	}
	return mcdata.PointAt(lat, lon), nil
}

func (t *terminal) report(ctx context.Context, _ recipient, word string) error {
	disposition := map[string]tlv.Disposition{"delivered": tlv.Delivered, "read": tlv.Read, "undelivered": tlv.Undelivered}[word]
	t.mu.Lock()
	last := t.last
	t.mu.Unlock()
	switch {
	case disposition == 0:
		return errors.New("a report is delivered, read or undelivered")
	case last.Kind == "":
		return errors.New("no message has arrived")
	default:
		return t.client.Report(ctx, last, disposition)
	}
}

func (t *terminal) groups(ctx context.Context, _ recipient, _ string) error {
	groups, err := t.client.Groups(ctx)
	if err == nil {
		t.show(client.Event{Kind: client.Affiliation, Groups: groups}.String())
	}
	return err
}

func (t *terminal) emergency(ctx context.Context, to recipient, degrees string) error {
	if degrees == "" {
		return t.client.RaiseAlert(ctx, to.id, nil)
	}
	at, err := parsePoint(degrees)
	if err != nil {
		return err
	}
	return t.client.RaiseAlert(ctx, to.id, &at)
}

func (t *terminal) cancel(ctx context.Context, to recipient, user string) (err error) {
	var originator mcdata.ID
	if user != "" {
		if originator, err = t.id(user); err != nil {
			return err
		}
	}
	return t.client.CancelAlert(ctx, to.id, originator)
}

func (t *terminal) security(ctx context.Context, to recipient, digits string) error {
	data, err := hex.DecodeString(digits)
	if err != nil {
		return errors.New("security data is pairs of hexadecimal digits")
	}
	return t.client.SendSecurityData(ctx, to.id, tlv.InterSD{Data: data})
}

// wait uses up the first line that has the words, which may have come already.
// They must be whole, or UNDELIVERED would pass for DELIVERED.
func (t *terminal) wait(ctx context.Context, _ recipient, words string) error {
	pattern, err := regexp.Compile(`(^|[^\pL\pN])` + regexp.QuoteMeta(words) + `($|[^\pL\pN])`)
	if err != nil {
		return err
	}
	for {
		t.mu.Lock()
		i := slices.IndexFunc(t.unread, pattern.MatchString)
		if i >= 0 {
			t.unread = slices.Delete(t.unread, i, i+1)
		}
		t.mu.Unlock()
		if i >= 0 {
			return nil
		}
		select {
		case <-t.arrived:
		case <-ctx.Done():
			return fmt.Errorf("nothing with these words arrived: %w", ctx.Err())
		}
	}
}
