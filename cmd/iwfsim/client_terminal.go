package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/client"
)

// terminal is an MCData client with a person or a script in front of it.
type terminal struct {
	client    *client.Client
	timeout   time.Duration // of each command
	downloads string        // a folder

	printing sync.Mutex
	out      io.Writer

	mu       sync.Mutex
	unread   []string          // lines that no wait has matched, newest last
	sessions []*client.Session // that are open, newest last
	file     *client.Offer     // the newest
	last     client.Event      // the newest SDS
	arrived  chan struct{}
}

// maxUnread lines are remembered for the wait command.
const maxUnread = 1000

func (t *terminal) run(ctx context.Context, options client.Options, script []string, in io.Reader) (err error) {
	connecting, cancel := context.WithTimeout(ctx, t.timeout)
	defer cancel()
	if t.client, err = client.Connect(connecting, options); err != nil {
		return err
	}
	var listening sync.WaitGroup
	defer func() {
		err = errors.Join(err, t.client.Close())
		listening.Wait()
	}()
	if len(script) == 0 {
		t.show(fmt.Sprintf("%s is registered. Type help for the commands.", options.User))
	}
	listening.Go(func() { t.listen(ctx) })
	if len(script) == 0 {
		return t.converse(ctx, in)
	}
	for _, line := range script {
		if err := t.obey(ctx, line); err != nil {
			return fmt.Errorf("%q: %w", line, err)
		}
	}
	return nil
}

// converse obeys lines until "quit" or the end of ctx. Like the radio simulators
// it outlasts its input, so that it can listen unattended.
func (t *terminal) converse(ctx context.Context, in io.Reader) error {
	done := make(chan error, 1)
	go func() {
		lines := bufio.NewScanner(in)
		for lines.Scan() && ctx.Err() == nil {
			if strings.TrimSpace(lines.Text()) == "quit" {
				done <- nil
				return
			}
			if err := t.obey(ctx, lines.Text()); err != nil {
				t.show("error: " + err.Error())
			}
		}
		if err := lines.Err(); err != nil {
			done <- fmt.Errorf("read a command: %w", err)
		}
	}()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return nil
	}
}

func (t *terminal) listen(ctx context.Context) {
	var fetching sync.WaitGroup
	defer fetching.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	for event := range t.client.Events() {
		t.mu.Lock()
		switch event.Kind {
		case client.SDS:
			t.last = event
		case client.Opened:
			t.sessions = append(t.sessions, event.Session)
		case client.FileOffer:
			t.file = event.Offer
		}
		t.mu.Unlock()
		if event.Kind == client.Closed {
			t.forget(event.Session)
		}
		if t.note(event.String()); event.Kind == client.FileOffer && event.Offer.Mandatory {
			fetching.Go(func() { t.fetchMandatory(ctx, event.Offer) })
		}
	}
}

// note shows a line that can be waited for.
func (t *terminal) note(line string) {
	t.show(line)
	t.mu.Lock()
	t.unread = append(t.unread[max(len(t.unread)+1-maxUnread, 0):], line)
	t.mu.Unlock()
	select {
	case t.arrived <- struct{}{}:
	default:
	}
}

func (t *terminal) show(text string) {
	t.printing.Lock()
	defer t.printing.Unlock()
	fmt.Fprintln(t.out, text)
}

func (t *terminal) trace(step client.Trace) {
	if step.Sent {
		t.show("  -> " + step.String())
	} else {
		t.show("  <- " + step.String())
	}
}

// id reads an MCData ID, of which "sip:" and the user's own domain may be left out.
func (t *terminal) id(word string) (mcdata.ID, error) {
	if !strings.Contains(word, ":") {
		if word = "sip:" + word; !strings.Contains(word, "@") {
			word += "@" + t.client.User().Domain()
		}
	}
	return mcdata.ParseID(word)
}
