package client

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/iwfd/iwfd/internal/affiliation"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// ErrNotAffiliated means that the server left a group out. It gives no reason: the
// group may be unknown, the user no member, or in too many groups already.
var ErrNotAffiliated = errors.New("affiliation was not granted")

// affiliations is the client's end of TS 24.282 8.2.
type affiliations struct {
	turn   turn        // held for a whole procedure
	wanted []mcdata.ID // granted at some time, and not given up since; guarded by turn

	closed chan struct{} // with the client

	mu       sync.Mutex
	dialog   *sipnet.Dialog
	groups   map[mcdata.ID]mcxml.Status // as last notified; replaced, never changed
	notified bool                       // since the last SUBSCRIBE
	awaited  string                     // the p-id that no NOTIFY has carried yet
	changed  chan struct{}              // closed and replaced at each NOTIFY
}

// Affiliate adds groups to the client's, and waits until each is granted or not.
// The error wraps [ErrNotAffiliated] if some were not.
func (c *Client) Affiliate(ctx context.Context, groups ...mcdata.ID) error {
	return c.withSubscription(ctx, func(a *affiliations) error {
		if err := c.publish(ctx, slices.Concat(a.current(), groups)); err != nil {
			return err
		}
		err := a.await(ctx, func() bool {
			return a.awaited == "" && !slices.ContainsFunc(groups, func(g mcdata.ID) bool { return a.groups[g] == mcxml.Affiliating })
		})
		if err != nil {
			return fmt.Errorf("wait for affiliation: %w", err)
		}
		var refused []string
		for _, group := range groups {
			if a.snapshot()[group] != mcxml.Affiliated {
				refused = append(refused, string(group))
			} else if !slices.Contains(a.wanted, group) {
				a.wanted = append(a.wanted, group)
			}
		}
		if refused != nil {
			return fmt.Errorf("%w: %s", ErrNotAffiliated, strings.Join(refused, ", "))
		}
		return nil
	})
}

// Deaffiliate takes groups from the client's, and waits for the server to say so.
func (c *Client) Deaffiliate(ctx context.Context, groups ...mcdata.ID) error {
	leaving := func(group mcdata.ID) bool { return slices.Contains(groups, group) }
	return c.withSubscription(ctx, func(a *affiliations) error {
		a.wanted = slices.DeleteFunc(a.wanted, leaving)
		if err := c.publish(ctx, slices.DeleteFunc(a.current(), leaving)); err != nil {
			return err
		}
		return a.await(ctx, func() bool { return a.awaited == "" })
	})
}

// Groups asks for the client's groups, implicit ones included. From the first call
// of Groups, Affiliate or Deaffiliate on, each change is an [Affiliation] event.
func (c *Client) Groups(ctx context.Context) (groups map[mcdata.ID]mcxml.Status, err error) {
	err = c.withSubscription(ctx, func(a *affiliations) error {
		groups = maps.Clone(a.snapshot())
		return nil
	})
	return groups, err
}

// republish mends the subscription and the affiliations, if the client has had any.
func (c *Client) republish(ctx context.Context) error {
	if c.affiliation.snapshot() == nil {
		return nil
	}
	return c.withSubscription(ctx, func(a *affiliations) error {
		if slices.ContainsFunc(a.wanted, func(group mcdata.ID) bool { return a.snapshot()[group] == "" }) {
			return c.publish(ctx, a.current())
		}
		return nil
	})
}

// withSubscription runs a procedure on the server's present view, since a PUBLISH
// must name every group to keep, and the server may have added some.
func (c *Client) withSubscription(ctx context.Context, procedure func(*affiliations) error) error {
	a := &c.affiliation
	if err := a.turn.take(ctx); err != nil {
		return err
	}
	defer a.turn.release()
	err := c.subscribe(ctx, affiliation.Forever)
	if r, refused := errors.AsType[*Refusal](err); refused && r.Status == mcnet.NoSuchDialog {
		err = c.subscribe(ctx, affiliation.Forever)
	}
	if err == nil {
		err = a.await(ctx, func() bool { return a.notified })
	}
	if err != nil {
		return fmt.Errorf("subscribe to affiliation: %w", err)
	}
	return procedure(a)
}

// unsubscribe spares the server a NOTIFY to a client that has gone.
func (c *Client) unsubscribe(ctx context.Context) {
	if a := &c.affiliation; a.snapshot() != nil && c.subscribe(ctx, 0) == nil {
		_ = a.await(ctx, func() bool { return a.dialog == nil }) // the server copes without
	}
}

// subscribe is TS 24.282 8.2.3.
func (c *Client) subscribe(ctx context.Context, expires uint32) error {
	a := &c.affiliation
	var dialog *sipnet.Dialog
	res, err := c.do(ctx, "", func() sipnet.Request {
		a.mu.Lock()
		defer a.mu.Unlock()
		if a.dialog == nil {
			a.dialog = &sipnet.Dialog{Local: sipnet.Party{URI: string(c.options.Public)}, Remote: sipnet.Party{URI: string(c.options.PSI)}}
		}
		dialog, a.notified = a.dialog, false
		req := dialog.Next("SUBSCRIBE")
		plain := c.affiliationRequest("SUBSCRIBE", expires, bodies.Set{Filter: mcxml.Filter{Tuple: string(c.options.ID)}.Encode()})
		req.ContentType, req.Body = plain.ContentType, plain.Body
		req.Headers = slices.Concat(req.Headers, plain.Headers, sipnet.Headers{{Name: "Contact", Value: c.contact}, {Name: "Accept", Value: bodies.TypePresence}})
		return req
	})
	a.mu.Lock()
	defer a.mu.Unlock()
	if err == nil {
		dialog.Confirm(res)
	} else {
		a.dialog = nil
	}
	return err
}

// publish is TS 24.282 8.2.2.
func (c *Client) publish(ctx context.Context, groups []mcdata.ID) error {
	tuple, expires := mcxml.Tuple{ID: string(c.options.ID)}, uint32(0)
	for i, group := range groups {
		if !slices.Contains(groups[:i], group) {
			tuple.Affiliations, expires = append(tuple.Affiliations, mcxml.Affiliation{Group: group}), affiliation.Forever
		}
	}
	presence := mcxml.Presence{Entity: c.options.User, PID: rand.Text(), Tuples: []mcxml.Tuple{tuple}}
	c.affiliation.mu.Lock()
	c.affiliation.awaited = presence.PID
	c.affiliation.mu.Unlock()
	_, err := c.do(ctx, "", func() sipnet.Request {
		return c.affiliationRequest("PUBLISH", expires, bodies.Set{Presence: presence.Encode()})
	})
	return err
}

func (c *Client) affiliationRequest(method string, expires uint32, set bodies.Set) sipnet.Request {
	set.Info = &mcxml.Info{RequestURI: c.options.User}
	return c.request(method, set, affiliation.Expires(expires),
		sipnet.Header{Name: "Event", Value: affiliation.Event}, sipnet.Header{Name: "P-Preferred-Service", Value: string(mcdata.ServiceMCData)})
}

// notified takes a NOTIFY.
func (c *Client) notified(r *mcnet.Request) error {
	a := &c.affiliation
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.dialog == nil || r.CallID != a.dialog.CallID {
		return mcnet.Because(mcnet.NoSuchDialog, "no such subscription")
	}
	if state, _ := sipnet.ParseParams(r.Headers.Get("Subscription-State")); strings.EqualFold(state, "terminated") {
		a.dialog = nil
	}
	close(a.changed)
	a.changed = make(chan struct{})
	if r.Presence == nil {
		return nil
	}
	presence, err := mcxml.DecodePresence(r.Presence)
	if err != nil {
		return mcnet.Because(mcnet.BadRequest, err.Error())
	}
	groups := map[mcdata.ID]mcxml.Status{}
	for _, tuple := range presence.Tuples {
		for _, entry := range tuple.Affiliations {
			if tuple.Is(string(c.options.ID)) && entry.Status != mcxml.Deaffiliating {
				groups[entry.Group] = entry.Status
			}
		}
	}
	if !maps.Equal(groups, a.groups) {
		c.emit(Event{Kind: Affiliation, Groups: maps.Clone(groups)})
	}
	if a.groups, a.notified = groups, true; presence.PID == a.awaited {
		a.awaited = ""
	}
	return nil
}

// snapshot returns the groups as last notified, or nil if they never were.
func (a *affiliations) snapshot() map[mcdata.ID]mcxml.Status {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.groups
}

// current returns the groups that a PUBLISH must name to keep them.
func (a *affiliations) current() []mcdata.ID {
	return slices.Concat(a.wanted, slices.Sorted(maps.Keys(a.snapshot())))
}

// await waits until a condition, which is tested under a.mu, holds.
func (a *affiliations) await(ctx context.Context, holds func() bool) error {
	for {
		a.mu.Lock()
		done, changed := holds(), a.changed
		a.mu.Unlock()
		if done {
			return nil
		}
		select {
		case <-changed:
		case <-a.closed:
			return sipnet.ErrClosed
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
