package loopback

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/lmr"
)

// The limits of the socket.
const (
	maxConnections = 16
	maxCommand     = 256 // octets
	maxInFlight    = 1024
	maxTalk        = 1_000_000
	watchBuffer    = 1024 // lines; a slower watcher misses the rest
)

// remote works the fleet for another process, through a Unix socket. The
// commands are in docs/links/loopback.md.
type remote struct {
	fleet   *radiosim.Fleet
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
	started time.Time
	serial  atomic.Uint64 // of the last text that a radio sent

	mu    sync.Mutex
	texts uint64        // transmitted, emergencies aside
	sum   uint32        // of their CRCs, which does not depend on their order
	last  time.Duration // from started to the last of them
}

func listen(path string, fleet *radiosim.Fleet) (*remote, error) {
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() == fs.ModeSocket {
		if conn, err := net.Dial("unix", path); err == nil {
			conn.Close()
		} else if err := os.Remove(path); err != nil { // a killed gateway left it behind
			return nil, err
		}
	}
	listener, err := net.Listen("unix", path)
	if err != nil {
		return nil, err
	}
	if err := os.Chmod(path, 0o600); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	r := &remote{fleet: fleet, started: time.Now()}
	r.ctx, r.cancel = context.WithCancel(context.Background())
	fleet.Observe(r.count)
	r.running.Go(func() {
		<-r.ctx.Done()
		listener.Close()
	})
	r.running.Go(func() { r.accept(listener) })
	return r, nil
}

func (r *remote) close() {
	r.cancel()
	r.running.Wait()
}

func (r *remote) accept(listener net.Listener) {
	var open atomic.Int32
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		if open.Load() >= maxConnections {
			conn.Close()
			continue
		}
		open.Add(1)
		r.running.Go(func() {
			defer open.Add(-1)
			defer conn.Close()
			defer context.AfterFunc(r.ctx, func() { conn.Close() })()
			r.serve(conn)
		})
	}
}

func (r *remote) serve(conn net.Conn) {
	lines := bufio.NewScanner(conn)
	lines.Buffer(nil, maxCommand)
	for lines.Scan() {
		command, arguments, _ := strings.Cut(strings.TrimSpace(lines.Text()), " ")
		answer, err := "", errors.New("the commands are count, talk, alarm and watch")
		switch command {
		case "count":
			r.mu.Lock()
			answer, err = fmt.Sprintf(" %d %d %d", r.texts, r.sum, r.last), nil
			r.mu.Unlock()
		case "talk":
			answer, err = r.talk(arguments)
		case "alarm":
			err = r.alarm(arguments)
		case "watch":
			r.watch(conn, lines)
			return
		}
		if err != nil {
			fmt.Fprintln(conn, "error", err)
		} else {
			fmt.Fprintln(conn, "ok"+answer)
		}
	}
}

func transmittedText(e radiosim.Event) (string, bool) {
	text, ok := e.Message.Body.(lmr.Text)
	return text.Text, ok && e.Kind == radiosim.Transmitted
}

func (r *remote) count(e radiosim.Event) {
	if text, ok := transmittedText(e); ok && !e.Message.Urgent {
		sum := crc32.ChecksumIEEE([]byte(text))
		r.mu.Lock()
		defer r.mu.Unlock()
		r.texts, r.sum, r.last = r.texts+1, r.sum+sum, time.Since(r.started)
	}
}

// span is the numbers from first to last.
type span struct{ first, last lmr.ID }

func (s span) valid() bool { return s.first > 0 && s.first <= s.last && s.last <= lmr.MaxID }

func (s span) nth(n uint64) lmr.ID { return s.first + lmr.ID(n%uint64(s.last-s.first+1)) }

// talk has radios take turns to send numbered texts, and counts what the gateway took and refused.
func (r *remote) talk(arguments string) (string, error) {
	var count, inFlight int64
	var from, to span
	_, err := fmt.Sscanf(arguments+"\n", "%d %d-%d %d-%d %d\n", &count, &from.first, &from.last, &to.first, &to.last, &inFlight)
	if err != nil || count < 1 || count > maxTalk || !from.valid() || !to.valid() || inFlight < 1 || inFlight > maxInFlight {
		return "", fmt.Errorf("write talk COUNT FIRST-LAST FIRST-LAST IN_FLIGHT, with up to %d texts and %d in flight", maxTalk, maxInFlight)
	}
	var begun, taken atomic.Int64
	var speakers sync.WaitGroup
	for range inFlight {
		speakers.Go(func() {
			for r.ctx.Err() == nil && begun.Add(1) <= count {
				n := r.serial.Add(1)
				text := lmr.Text{Text: fmt.Sprintf("On scene, two crews committed, send one more pump. Log #%010d", n)}
				m := lmr.Message{To: lmr.Address{ID: to.nth(n)}, Ref: lmr.Ref(n), Numbered: true, Body: text}
				if r.fleet.Radio(from.nth(n)).Say(r.ctx, m) == nil {
					taken.Add(1)
				}
			}
		})
	}
	speakers.Wait()
	return fmt.Sprintf(" %d %d", taken.Load(), count-taken.Load()), nil
}

func (r *remote) alarm(arguments string) error {
	var radio lmr.ID
	if _, err := fmt.Sscanf(arguments+"\n", "%d\n", &radio); err != nil || !(span{radio, radio}).valid() {
		return errors.New("write alarm RADIO")
	}
	return r.fleet.Radio(radio).Emergency(r.ctx, lmr.Address{Kind: lmr.Gateway})
}

// watch writes each emergency text as it is transmitted, until the watcher speaks or leaves.
func (r *remote) watch(conn net.Conn, lines *bufio.Scanner) {
	texts, left := make(chan string, watchBuffer), make(chan struct{})
	defer r.fleet.Observe(func(e radiosim.Event) {
		if text, ok := transmittedText(e); ok && e.Message.Urgent {
			select {
			case texts <- text:
			default:
			}
		}
	})()
	r.running.Go(func() {
		lines.Scan()
		close(left)
	})
	fmt.Fprintln(conn, "ok")
	for {
		select {
		case text := <-texts:
			fmt.Fprintf(conn, "%q\n", text)
		case <-left:
			return
		}
	}
}
