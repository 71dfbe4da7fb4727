//go:build unix

package sipnet

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

const inFlight = 64

var benchHeaders = Headers{
	{"P-Asserted-Identity", "<sip:a@example.org>"},
	{"P-Asserted-Service", "urn:example:service.text"},
	{"Accept-Contact", `*;+example.feature="urn%3Aexample%3Aservice.text";require;explicit`},
	{"Accept-Contact", "*;+example.text;require;explicit"},
}

func startOrdered(b *testing.B) *rig {
	return start(b, Options{}, func(_ context.Context, in *Incoming) Response {
		in.InOrder(func() {})
		return Response{Status: 200}
	})
}

// measure adds the process's CPU time, which unlike ns/op ignores other load.
func measure(b *testing.B, run func()) {
	used := func() time.Duration {
		var usage syscall.Rusage
		check(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	b.ReportAllocs()
	b.ResetTimer()
	before := used()
	run()
	b.ReportMetric(float64(used()-before)/float64(b.N), "cpu-ns/op")
}

// BenchmarkServeTCP answers a sender that writes each request on its own.
func BenchmarkServeTCP(b *testing.B) {
	req := text(1200)
	req.Headers = benchHeaders
	check(b, req.complete(TCP))
	raw := req.encode("SIP/2.0/TCP 127.0.0.1", "z9hG4bK1")
	p := startOrdered(b).call(TCP)
	check(b, p.conn.SetDeadline(time.Time{}))
	measure(b, func() {
		for i := range b.N + inFlight {
			for i >= inFlight {
				if line, err := p.in.ReadSlice('\n'); err != nil {
					b.Fatal(err)
				} else if string(line) == "\r\n" {
					break
				}
			}
			if i >= b.N {
				continue
			}
			if _, err := p.conn.Write(raw); err != nil {
				b.Fatal(err)
			}
		}
	})
}

// BenchmarkRoundTrip counts the work of both endpoints.
func BenchmarkRoundTrip(b *testing.B) {
	for transport, size := range map[Transport]int{TCP: 1200, UDP: 600} {
		b.Run(strings.ToUpper(string(transport)), func(b *testing.B) {
			near, hop, req := start(b, Options{}, nil), startOrdered(b).address(transport), text(size)
			req.Headers = benchHeaders
			var sent atomic.Int64
			var senders sync.WaitGroup
			measure(b, func() {
				for range inFlight {
					senders.Go(func() {
						for sent.Add(1) <= int64(b.N) {
							if res, err := near.Do(b.Context(), hop, req); res.Status != 200 {
								b.Error(res.Status, err)
								return
							}
						}
					})
				}
				senders.Wait()
			})
		})
	}
}
