package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/session"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// reportAttempts is how often an automatic report is tried.
const reportAttempts = 5

var (
	methods       = append([]string{"OPTIONS", "MESSAGE", "NOTIFY"}, session.Methods()...)
	errCannotTake = mcnet.Because(mcnet.Unavailable, "the client cannot take more just now")
)

func (c *Client) serve(ctx context.Context, in *sipnet.Incoming) sipnet.Response {
	trace := Trace{Method: in.Method}
	res, inDialog := c.media.Sessions.Serve(ctx, in)
	if inDialog {
		c.observe(trace)
	} else {
		var err error
		if res, err = c.answer(ctx, in, &trace); err != nil {
			refusal := mcnet.RefusalOf(err)
			res, trace.Warning = refusal.Response(c.options.User.Domain()), refusal.Warning
		}
	}
	trace.Sent, trace.Status = true, res.Status
	c.observe(trace)
	return res
}

func (c *Client) answer(ctx context.Context, in *sipnet.Incoming, trace *Trace) (sipnet.Response, error) {
	r, err := c.unprotect(ctx, in)
	if err == nil {
		trace.What = r.What()
	}
	res := sipnet.Response{Status: mcnet.OK}
	in.InOrder(func() {
		c.observe(*trace)
		switch {
		case err != nil && c.ring != nil:
			c.emit(Event{Kind: Trouble, Err: fmt.Errorf("a %s was refused with %w", in.Method, err)})
		case err != nil:
		case in.Method == "NOTIFY":
			err = c.notified(r)
		case in.Method != "MESSAGE" && in.Method != "INVITE":
			err = mcnet.MethodNotAllowed(strings.Join(methods, ", "))
		case cmp.Or(r.Info.RequestURI, c.options.User) != c.options.User && r.Info.RequestURI != r.Info.CallingGroup:
			err = mcnet.Because(mcnet.Unavailable, "that user is not here")
		case in.Method == "MESSAGE":
			res.After, err = c.received(r.Message, nil)
		}
	})
	switch {
	case err != nil || in.Method != "INVITE":
		return res, err
	case r.AnnouncesSDS():
		res, err = c.acceptSDS(ctx, r)
	default:
		res, err = c.invited(ctx, r)
	}
	c.shield.Load().ProtectResponse(&res)
	return res, err
}

// received passes a message on as events, and returns what is to follow the answer.
func (c *Client) received(m *mcnet.Message, in *Session) (after func(), err error) {
	events := c.eventsOf(m)
	for i := range events {
		events[i].Session = in
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.enqueue(events...) {
		return nil, errCannotTake
	}
	disposition := c.options.Reports.answer(m.SDS.Want)
	if disposition == 0 {
		return nil, nil
	}
	answered := make(chan struct{})
	c.reports.Go(func() {
		select {
		case <-answered:
			c.reportByItself(events[0], disposition)
		case <-c.ctx.Done():
		}
	})
	return func() { close(answered) }, nil
}

// emit passes on an event that nobody can be asked to send again, if there is room.
func (c *Client) emit(e Event) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.enqueue(e)
}

// enqueue takes all of the events or none. It needs c.mu.
func (c *Client) enqueue(events ...Event) bool {
	if c.stopping || len(c.events)+len(events) > cap(c.events) {
		return false
	}
	for _, e := range events {
		c.events <- e
	}
	return true
}

// answer is TS 24.282 9.2.1.3. It returns zero if nothing is to be sent.
func (r Reports) answer(want tlv.DispositionRequest) tlv.Disposition {
	delivered, read := r >= ReportDelivery && want.Delivery(), r >= ReportRead && want.Read()
	switch {
	case delivered && read:
		return tlv.DeliveredAndRead
	case delivered:
		return tlv.Delivered
	case read:
		return tlv.Read
	default:
		return 0
	}
}

func (c *Client) reportByItself(sds Event, disposition tlv.Disposition) {
	for attempt := 1; ; attempt++ {
		err := c.Report(c.ctx, sds, disposition)
		if err == nil {
			return
		}
		if r, refused := errors.AsType[*Refusal](err); attempt == reportAttempts || refused && r.Status < mcnet.ServerError {
			c.emit(Event{Kind: Trouble, Err: fmt.Errorf("report %v to %s: %w", disposition, sds.From, err)})
			return
		}
		select {
		case <-time.After(outbox.Backoff(attempt)):
		case <-c.ctx.Done():
			return
		}
	}
}

// eventsOf is TS 24.282 9.2.1.2, 12.2.1.2 and 16.2.1.3, and TS 29.582 17.3.2.
func (c *Client) eventsOf(m *mcnet.Message) []Event {
	e := Event{From: m.Info.CallingUser, Group: m.Info.CallingGroup}
	e.ofGroupState = m.Info.Alert == mcxml.Absent && m.Info.Emergency == mcxml.False
	switch m.Kind {
	case mcnet.SDS:
		e.Kind, e.Key, e.InReplyTo, e.Application = SDS, m.SDS.Key, m.SDS.InReplyTo, m.SDS.Application
		e.Want, e.Payloads = m.SDS.Want, m.Data.Payloads
	case mcnet.Disposition:
		events := make([]Event, len(m.Notifications))
		for i, n := range m.Notifications {
			events[i] = Event{Kind: Disposition, From: cmp.Or(n.Sender, e.From), Group: e.Group, Key: n.Key, Application: n.Application, Disposition: n.Type}
		}
		return events
	case mcnet.Alert:
		e.Kind, e.Originator, e.Organisation = Cancellation, cmp.Or(m.Info.OriginatedBy, e.From), m.Info.Organisation
		if cmp.Or(m.Info.Alert, m.Info.Emergency) == mcxml.True {
			e.Kind = Alert
		}
		if location, err := mcxml.DecodeLocation(m.Location); err == nil { // an alert counts without one
			e.Position = &location.Point
		}
	case mcnet.Receipt:
		e.Kind, e.Outstanding = Receipt, m.Info.Alert == mcxml.True
	case mcnet.FD:
		return c.fileEvents(m)
	case mcnet.SecurityData:
		e.Kind, e.SecurityData = SecurityData, m.InterSD
	}
	return []Event{e}
}
