package iwf

import (
	"cmp"
	"fmt"
	"strings"
	"time"
	"unicode"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// threadLasts is how long a radio's reply goes to whoever last wrote to it.
const threadLasts = 30 * time.Minute

// thread is the last one-to-one message that a radio was sent.
type thread struct {
	User mcdata.ID
	Key  tlv.Key
}

// destination is whom a radio's message is for.
type destination struct {
	id      mcdata.ID
	group   bool
	heardBy *talkgroup // whose members have it already
	thread  *thread    // that it continues
}

// route finds the destination of a radio's message. It takes an @name off the text.
func (g *Gateway) route(r radio, u *uplink) (destination, error) {
	d := g.directory.Load()
	if t := r.network.talkgroups[u.To.ID]; t != nil && u.To.Kind != lmr.Gateway {
		return destination{id: t.group.ID, group: true, heardBy: t.hearing(u.Message)}, nil
	}
	last, hasThread := g.threads.Get(r.unit)
	var to mcdata.ID
	switch user := d.numbered[u.To.ID]; {
	case u.To.Kind == lmr.Individual && user != nil:
		to = user.ID
	case u.To.Kind != lmr.Gateway:
		return destination{}, fmt.Errorf("%w: %v is no user's or group's number", lmr.ErrUnroutable, u.To)
	default:
		if _, isStatus := u.Body.(lmr.Status); isStatus && r.settings.StatusGroup != "" {
			return destination{id: r.settings.StatusGroup, group: true}, nil
		}
		if to = d.behindGatewayNumber(r, u, last.User); to == "" {
			return destination{}, mcnet.Because(mcnet.NotFound, "nobody is addressed, and the link has no default_user")
		}
	}
	if _, isText := u.Body.(lmr.Text); isText && hasThread && to == last.User {
		return destination{id: to, thread: &last}, nil
	}
	return destination{id: to, group: d.groups[to] != nil}, nil
}

// hearing returns t if its members hear by themselves what a radio has sent.
func (t *talkgroup) hearing(m lmr.Message) *talkgroup {
	switch m.Body.(type) {
	case lmr.Status, lmr.Alarm:
		if t.network.can.StatusUnheard {
			return nil
		}
	}
	if t.network.can.Group && m.To.ID == t.ID {
		return t
	}
	return nil
}

// behindGatewayNumber chooses among the many users who share the gateway's number.
func (d *directory) behindGatewayNumber(r radio, u *uplink, lastWriter mcdata.ID) mcdata.ID {
	var fallback mcdata.ID
	if l := d.links[u.link]; l != nil {
		fallback = l.DefaultUser
	}
	switch body := u.Body.(type) {
	case lmr.Text:
		if !strings.HasPrefix(body.Text, "@") {
			return cmp.Or(lastWriter, fallback)
		}
		if user, rest := d.addressed(body.Text[1:], lastWriter); user != "" {
			u.Body = lmr.Text{Text: rest}
			return user
		}
		return fallback // unchanged, so that a person can pass it on
	case lmr.Data:
		if a := d.applicationOf(r.network, body); a != nil && a.User != "" {
			return a.User
		}
	}
	return cmp.Or(fallback, lastWriter)
}

// addressed returns the user whose name starts the text, and what follows the name.
func (d *directory) addressed(text string, lastWriter mcdata.ID) (user mcdata.ID, rest string) {
	// A name may hold spaces, so the longest that fits wins.
	const longestName = 128
	for i, r := range text[:min(len(text), longestName)] {
		if !unicode.IsSpace(r) {
			continue
		}
		name := strings.ToLower(strings.TrimRight(text[:i], ":,"))
		if u := d.named[name]; u != nil {
			user, rest = u.ID, text[i:]
		} else if lastWriter != "" && name == strings.ToLower(d.nameOf(lastWriter)) {
			user, rest = lastWriter, text[i:]
		}
	}
	return user, strings.TrimLeftFunc(rest, unicode.IsSpace)
}

// applicationOf returns the application that a radio's data is for, or nil.
func (d *directory) applicationOf(n *network, data lmr.Data) *Application {
	for i, a := range d.Applications {
		if n.is(a.Network) && a.Protocol == data.Protocol {
			return &d.Applications[i]
		}
	}
	return nil
}
