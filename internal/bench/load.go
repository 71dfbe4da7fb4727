package bench

import (
	"bytes"
	"context"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"net"
	"sync/atomic"
	"time"

	"github.com/iwfd/iwfd/internal/testbed"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// The numbers have a fixed width, so that they can be written into a finished request.
const (
	firstRadio  = 1_000_000
	firstUser   = 100 // in its identity
	firstNumber = 9_000_000
	users       = 256
	inFlight    = 64
	// saturating is so many in flight that the gateway never waits for its load.
	saturating = 512

	serialMark = "Log #" // the loopback link's radios write it too
	serialForm = "9876543210"
	textForm   = "Proceed to 14 Harbour Road, persons reported, use the north gate. " + serialMark + serialForm
)

// load sends one-to-one texts over one TCP connection. Each has its own SIP
// transaction, conversation, message ID and text, and the next sender and radio.
type load struct {
	conn   net.Conn
	radios int
	window int64 // requests in flight
	form   []byte
	// Where the fields are in form.
	serials, radio, user, ids []int
	text                      int

	sent              int64
	sum               uint32 // as testbed.Tally has it
	accepted, refused atomic.Int64
	refusal           atomic.Pointer[string] // the last
	answered          chan struct{}
	ended             chan struct{}
}

func dialLoad(port uint16, radios int) (*load, error) {
	conn, err := net.Dial("tcp", testbed.HostPort(port))
	if err != nil {
		return nil, err
	}
	from, to := testbed.AtPeer("user", firstUser), testbed.Radio(firstRadio)
	m := testbed.Text(from, to, textForm, tlv.WantNothing)
	l := &load{conn: conn, radios: radios, window: inFlight, answered: make(chan struct{}, 1), ended: make(chan struct{})}
	l.form = render(testbed.Request(m, testbed.GatewayPF), serialForm, conn.LocalAddr())
	l.serials, l.text = l.find(serialForm, 0), l.find(textForm, 0)[0]
	l.radio, l.user = l.find(string(to), len("sip:")), l.find(string(from), len("sip:user"))
	l.ids = append(l.find(string(m.SDS.Conversation[:]), 0), l.find(string(m.SDS.Message[:]), 0)...)
	go l.read()
	return l, nil
}

func (l *load) find(value string, skip int) (places []int) {
	for at := range l.form {
		if bytes.HasPrefix(l.form[at:], []byte(value)) {
			places = append(places, at+skip)
		}
	}
	return places
}

func (l *load) read() {
	defer close(l.ended)
	for in := newReader(l.conn); in.next() == nil; {
		switch status, _ := numberAfter(in.start, "SIP/2.0 "); {
		case status < 200:
		case status < 300:
			l.accepted.Add(1)
		default:
			l.refusal.Store(new(string(bytes.TrimSpace(in.start))))
			l.refused.Add(1)
		}
		if in.Buffered() == 0 {
			select {
			case l.answered <- struct{}{}:
			default:
			}
		}
	}
}

// next appends the next request.
func (l *load) next(b []byte) []byte {
	l.sent++
	b = append(b, l.form...)
	request := b[len(b)-len(l.form):]
	write := func(places []int, width int, number int64) {
		for _, at := range places {
			for i, rest := at+width-1, number; i >= at; i, rest = i-1, rest/10 {
				request[i] = '0' + byte(rest%10)
			}
		}
	}
	const stride = 7919 // a prime, so that neighbours in time are not neighbours in the fleet
	write(l.serials, len(serialForm), l.sent)
	write(l.radio, len("1000000"), firstRadio+l.sent*stride%int64(l.radios))
	write(l.user, len("100"), firstUser+l.sent%users)
	for _, at := range l.ids {
		for _, octet := range [...]int{0, 1, 2, 3, 4, 5, 10, 11, 12, 13, 14, 15} { // not a UUID's version or variant
			request[at+octet] = byte(rand.Uint32())
		}
	}
	l.sum += crc32.ChecksumIEEE(request[l.text:][:len(textForm)])
	return b
}

// run keeps a window of requests under way while more says so, and returns when
// all are answered. It fails if any is refused.
func (l *load) run(ctx context.Context, more func() bool) error {
	var batch []byte
	for patience := time.NewTimer(testbed.Patience); ; patience.Reset(testbed.Patience) {
		if refusal := l.refusal.Load(); refusal != nil {
			return fmt.Errorf("a text was answered %q", *refusal)
		}
		batch = batch[:0]
		for l.sent-l.accepted.Load() < l.window && more() {
			batch = l.next(batch)
		}
		if l.sent == l.accepted.Load() && !more() {
			return nil
		}
		if _, err := l.conn.Write(batch); err != nil {
			return err
		}
		select {
		case <-l.answered:
		case <-l.ended:
			return fmt.Errorf("the connection closed after %d answers", l.accepted.Load())
		case <-patience.C:
			return fmt.Errorf("%d texts were not answered", l.sent-l.accepted.Load())
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// during is run for a time. It returns how many texts were sent.
func (l *load) during(ctx context.Context, d time.Duration) (int64, error) {
	before, until := l.sent, time.Now().Add(d)
	err := l.run(ctx, func() bool { return l.sent == before || time.Now().Before(until) })
	return l.sent - before, err
}

// flood offers so many texts a second, whatever the answers, until ctx ends.
// It returns the rate that the connection took.
func (l *load) flood(ctx context.Context, rate float64) float64 {
	var batch []byte
	before, start, tick := l.sent, time.Now(), time.NewTicker(time.Millisecond)
	defer tick.Stop()
	for ctx.Err() == nil {
		due := before + int64(time.Since(start).Seconds()*rate)
		if l.sent >= due {
			<-tick.C
			continue
		}
		for batch = batch[:0]; l.sent < due && len(batch) < inFlight*len(l.form); {
			batch = l.next(batch)
		}
		if _, err := l.conn.Write(batch); err != nil {
			break
		}
	}
	return float64(l.sent-before) / time.Since(start).Seconds()
}
