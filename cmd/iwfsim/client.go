package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/internal/config/source"
	"github.com/iwfd/iwfd/internal/security/certs"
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

const maxPasswordFile = 4 << 10

var reportChoices = map[string]client.Reports{"none": client.ReportNothing, "delivered": client.ReportDelivery, "read": client.ReportRead}

func clientCommand() *cobra.Command {
	var (
		m       minter
		options client.Options
		t       = &terminal{arrived: make(chan struct{}, 1)}
	)
	cmd := &cobra.Command{
		Use:   "client",
		Short: "An MCData client, to type into or to script",
		Long:  "An MCData client. It prints what arrives, and obeys these commands, typed or given with --do:\n\n" + clientHelp(),
		Example: `  iwfsim client --user sip:anna@mc.example.org --secret-file secret.txt
  iwfsim client --user sip:anna@mc.example.org --secret-file secret.txt \
      --do 'text 2001@lmr.example.org Return to base' --do 'wait DELIVERED'`,
		Args: cobra.NoArgs,
	}
	m.addFlags(cmd)
	flags := cmd.Flags()
	token := flags.String("token", "", "an access token, in place of a secret")
	flags.StringVar(&options.Server, "server", "127.0.0.1:5070", "`host:port` of the MCData server or its SIP core, or tls://host:port")
	secure := securityFlags(cmd, &options.Security)
	flags.Func("psi", "`URI` of the participating function (default: sip:pf@ the user's domain)", func(text string) error {
		return options.PSI.UnmarshalText([]byte(text))
	})
	flags.StringVar((*string)(&options.ID), "client-id", "", "the MCData client ID (default: a new one)")
	reports := flags.String("reports", "read", "dispositions to send when asked: none, delivered or read")
	trace := flags.Bool("trace", false, "print each SIP request and answer")
	script := flags.StringArray("do", nil, "obey this `command` and exit, with status 1 if it fails; may be repeated")
	flags.DurationVar(&t.timeout, "timeout", 30*time.Second, "longest time for registration and for each command")
	flags.StringVar(&t.downloads, "downloads", "", "`folder` for files fetched without a path, and mandatory ones (default: check and discard them)")
	flags.Func("media", "`network` where the server has its media and files, if not at --server; may be repeated", func(text string) error {
		network, err := netip.ParsePrefix(text)
		options.Media = append(options.Media, network)
		return err
	})
	cmd.MarkFlagsOneRequired("token", "secret", "secret-file")
	cmd.MarkFlagsMutuallyExclusive("token", "secret", "secret-file")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		var known bool
		if options.Reports, known = reportChoices[*reports]; !known {
			return errors.New("--reports must be none, delivered or read")
		}
		if t.timeout <= 0 {
			return errors.New("--timeout must be more than zero")
		}
		if err := secure(); err != nil {
			return err
		}
		t.out, options.User, options.Token = cmd.OutOrStdout(), m.user, m.mint
		if *token != "" {
			options.Token = func() (string, error) { return *token, nil }
		}
		if *trace {
			options.Observe = t.trace
		}
		return t.run(cmd.Context(), options, *script, cmd.InOrStdin())
	}
	return cmd
}

// securityFlags adds the flags for s, and returns what reads the files that they name.
func securityFlags(cmd *cobra.Command, s *client.Security) (read func() error) {
	flags := cmd.Flags()
	authorities := flags.String("ca-file", "", "PEM `file` that verifies a tls:// server (default: the system's authorities)")
	flags.StringVar(&s.ServerName, "tls-name", "", "`name` in the server's certificate (default: its host)")
	password := flags.String("password-file", "", "`file` with the password for SIP digest")
	flags.StringArrayVar(&s.KeyFiles, "keys", nil, "key `file` from iwfsim kms; may be repeated")
	flags.BoolVar(&s.CSK, "csk", false, "protect the XML and signalling to and from the server")
	flags.BoolVar(&s.EndToEnd, "end-to-end", false, "protect every payload, and refuse clear ones")
	return func() error {
		if *authorities != "" {
			a, err := certs.LoadAuthorities(*authorities)
			if err != nil {
				return err
			}
			s.Roots = a.Pool()
		}
		if *password == "" {
			return nil
		}
		content, _, err := source.ReadFile(*password, maxPasswordFile)
		if err != nil {
			return fmt.Errorf("--password-file: %w", err)
		}
		s.Password = strings.TrimRight(string(content), "\r\n")
		return nil
	}
}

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
