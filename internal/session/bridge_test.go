package session

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testenv"
)

type agent struct {
	*Manager
	endpoint *sipnet.Endpoint
}

func newAgent(t *testing.T, over sipnet.Transport, answer func(context.Context, *agent, *Session) sipnet.Response) *agent {
	e, err := sipnet.Listen(sipnet.Options{
		Listen: []sipnet.Address{{Transport: over, Host: "127.0.0.1"}}, Methods: Methods(), Extensions: []string{Extension}, Log: testenv.Log(t),
	})
	testenv.Must(t, err)
	a := &agent{NewManager(Options{}), e}
	t.Cleanup(e.Close)
	t.Cleanup(a.Close)
	e.Serve(func(ctx context.Context, in *sipnet.Incoming) sipnet.Response {
		if res, ok := a.Serve(ctx, in); ok {
			return res
		}
		return a.Accept(ctx, in, a.leg(in.Source), func(ctx context.Context, s *Session) sipnet.Response { return answer(ctx, a, s) })
	})
	return a
}

func (a *agent) leg(hop sipnet.Address) Leg {
	return Leg{
		Contact: "<" + a.endpoint.Contact(hop) + ">",
		Send: func(ctx context.Context, req sipnet.Request) (sipnet.Response, error) {
			return a.endpoint.Do(ctx, hop, req)
		},
		Handle: func(_ context.Context, _ *Session, in *sipnet.Incoming) sipnet.Response {
			return sipnet.Response{Status: 200, Reason: in.Method}
		},
	}
}

func (a *agent) to(b *agent) Leg { return a.leg(b.endpoint.Addresses()[0]) }

func take[T any](t *testing.T, from <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-from:
	case <-time.After(20 * time.Second):
		t.Fatal("nothing came")
	}
	return v
}

// One callee answers and the other only rings. Hanging up must reach both.
func TestBackToBack(t *testing.T) {
	for _, over := range []sipnet.Transport{sipnet.UDP, sipnet.TCP} {
		t.Run(string(over), func(t *testing.T) {
			answering, ringing := make(chan *Session, 1), make(chan *Session, 1)
			callees := []*agent{
				newAgent(t, over, func(_ context.Context, _ *agent, s *Session) sipnet.Response {
					answering <- s
					return ok()
				}),
				newAgent(t, over, func(ctx context.Context, _ *agent, s *Session) sipnet.Response {
					ringing <- s
					<-ctx.Done()
					return ok()
				}),
			}
			bridge := newAgent(t, over, func(_ context.Context, a *agent, inbound *Session) sipnet.Response {
				joined := make(chan struct{}, len(callees))
				for _, callee := range callees {
					go func() {
						if out, _, _ := a.Invite(inbound.Context(), a.to(callee), offer); out != nil {
							context.AfterFunc(inbound.Context(), func() { out.End(Reason(200, "over")) })
							joined <- struct{}{}
						}
					}()
				}
				<-joined
				return ok()
			})
			caller := newAgent(t, over, nil)
			s, _, err := caller.Invite(t.Context(), caller.to(bridge), offer)
			testenv.Must(t, err)
			answered, rung := take(t, answering), take(t, ringing)
			for _, from := range []*Session{s, answered} {
				for _, method := range []string{"INVITE", "UPDATE", "INFO"} {
					req := offer
					req.Method = method
					res, err := from.Do(t.Context(), req)
					testenv.Must(t, err)
					same(t, res.Reason, method)
				}
			}
			s.End()
			take(t, answered.Context().Done())
			released, _ := errors.AsType[*Released](context.Cause(answered.Context()))
			same(t, released.BYE.Headers.Get("Reason"), `SIP;cause=200;text="over"`)
			take(t, rung.Context().Done())
			endsWith(t, rung, ErrRefused)
		})
	}
}
