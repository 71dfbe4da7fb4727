package testbed

import (
	"bufio"
	"fmt"
	"net"
	"strings"
	"time"
)

// Air is a connection to the socket of a loopback link. It takes one command at a time.
type Air struct {
	net.Conn
	Lines *bufio.Scanner
}

// DialAir connects to a loopback link.
func DialAir(path string) (*Air, error) {
	conn, err := net.Dial("unix", path)
	if err != nil {
		return nil, err
	}
	return &Air{conn, bufio.NewScanner(conn)}, nil
}

// Ask gives a command and scans the numbers of its answer into results.
func (a *Air) Ask(command string, results ...*int64) error {
	if _, err := fmt.Fprintln(a, command); err != nil {
		return err
	}
	a.Lines.Scan()
	fields := strings.Fields(a.Lines.Text())
	if len(fields) != len(results)+1 || fields[0] != "ok" {
		return fmt.Errorf("the loopback link answered %q with %q", command, a.Lines.Text())
	}
	for i, result := range results {
		if _, err := fmt.Sscan(fields[i+1], result); err != nil {
			return err
		}
	}
	return nil
}

// Tally is what a loopback link has transmitted, emergencies aside.
type Tally struct {
	Texts int64
	Sum   uint32        // of their CRCs
	Last  time.Duration // when, on the link's clock
}

// Count returns the link's tally.
func (a *Air) Count() (Tally, error) {
	var texts, sum, last int64
	err := a.Ask("count", &texts, &sum, &last)
	return Tally{texts, uint32(sum), time.Duration(last)}, err
}
