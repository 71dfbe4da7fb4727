package server_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/client"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/server"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

const awkwardName = "../../a \"map\".png"

func fileFor(i client.Invitation, content string) client.File {
	return client.File{Invitation: i, Name: awkwardName, Content: strings.NewReader(content)}
}

func (m *member) share(f client.File) *client.Offer {
	m.t.Helper()
	offer, err := m.SendFile(deadline(m.t), f)
	testenv.Must(m.t, err)
	return offer
}

func (m *member) tryFile(f client.File) error {
	_, err := m.SendFile(deadline(m.t), f)
	return err
}

// stream sends a file over the media plane while the recipients act.
func (m *member) stream(i client.Invitation, content string, recipients func()) error {
	f, done := fileFor(i, content), make(chan error, 1)
	f.MediaPlane = true
	go func() { done <- m.tryFile(f) }()
	recipients()
	return <-done
}

func (m *member) offered() *client.Offer { return m.sees("offered").Offer }

func (m *member) downloads(o *client.Offer, want string) {
	m.t.Helper()
	var got bytes.Buffer
	testenv.Must(m.t, o.Download(deadline(m.t), &got))
	if got.String() != want || o.File.Name != awkwardName {
		m.t.Errorf("got %q named %q, want %q", &got, o.File.Name, want)
	}
}

func (m *member) deferred(want int) []*client.Offer {
	m.t.Helper()
	offers, err := m.Deferred(deadline(m.t))
	if err != nil || len(offers) != want {
		m.t.Fatalf("%d files are deferred, want %d (%v)", len(offers), want, err)
	}
	return offers
}

func (s *site) stores(files int) {
	s.t.Helper()
	eventually(s.t, "the right number of files", func() bool {
		entries, _ := os.ReadDir(s.path + ".files")
		return len(entries) == files
	})
}

func TestFileOverHTTP(t *testing.T) {
	s, a, b, c := crew(t, func(o *server.Options) { o.Files.MaxAutoReceive = 3 })
	for content, mandatory := range map[string]bool{"": true, "map": true, "a larger map": false} {
		sent := a.share(fileFor(toBen, content))
		offer := b.offered()
		if offer.Key != sent.Key || offer.From != anna || offer.Mandatory != mandatory {
			t.Errorf("%q came as %+v", content, offer)
		}
		b.downloads(offer, content)
		a.sees("FILE DOWNLOAD REQUEST ACCEPTED from " + string(ben))
		a.sees("FILE DOWNLOAD COMPLETED from " + string(ben))
	}
	s.stores(3)

	a.share(fileFor(toFire, "unwanted"))
	testenv.Must(t, b.offered().Decline(deadline(t)))
	a.sees("REJECTED from " + string(ben) + " in " + string(fire))
	s.stores(4)
	last := c.offered()
	testenv.Must(t, last.Decline(deadline(t)))
	s.stores(3)
	refused(t, last.Download(deadline(t), io.Discard), 404, 0)
	refused(t, last.Defer(deadline(t)), 403, mcdata.WarnCannotCorrelate)
}

func TestDeferredFilesSurviveARestartUntilTDC2(t *testing.T) {
	s, a, b, c := crew(t)
	for _, to := range []client.Invitation{toBen, toFire} {
		a.share(fileFor(to, "for "+string(to.Group)))
		testenv.Must(t, b.offered().Defer(deadline(t)))
		a.sees("DEFERRED from " + string(ben))
	}
	c.deferred(0)
	s.restart()
	for _, offer := range b.deferred(2) {
		b.downloads(offer, "for "+string(offer.Group))
	}
	b.deferred(0)

	s.reload(func(o *server.Options) { o.Files.MaxAvailability = time.Millisecond })
	brief := fileFor(toBen, "brief")
	brief.Until = time.Now().Add(time.Hour)
	if key := a.share(brief).Key; b.sees("FILE EXPIRED").Key != key {
		t.Error("another file expired")
	}
	s.stores(2)
}

func TestADeferredFileOutlastsAFailedDownload(t *testing.T) {
	s, a, b, _ := crew(t)
	testenv.Must(t, a.stream(toBen, "map", func() { testenv.Must(t, b.offered().Defer(deadline(t))) }))
	_, broken := io.Pipe()
	broken.Close()
	if err := b.deferred(1)[0].Download(deadline(t), broken); !errors.Is(err, io.ErrClosedPipe) {
		t.Fatal(err)
	}
	s.drained()
	s.restart()
	b.downloads(b.deferred(1)[0], "map")
	s.stores(0)
}

func TestAFileThatExpiresOnTheMediaPlaneIsNoSuccess(t *testing.T) {
	s, a, b, _ := crew(t, func(o *server.Options) { o.Files.MaxAvailability = time.Millisecond })
	err := a.stream(toBen, "map", func() {
		offer := b.offered()
		a.sees("REJECTED from " + string(ben))
		if offer.Download(deadline(t), io.Discard) == nil {
			t.Error("the file passed")
		}
	})
	if err == nil {
		t.Error("the sender was told that the server has the file")
	}
	s.stores(0)
}

func TestAGroupHasItsOwnLimitForAutomaticDownload(t *testing.T) {
	_, a, b, _ := crew(t, func(o *server.Options) { o.Files.MaxAutoReceive, o.Groups[0].MaxAutoReceive = 100, 3 })
	for content, mandatory := range map[string]bool{"map": true, "maps": false} {
		if a.share(fileFor(toFire, content)); b.offered().Mandatory != mandatory {
			t.Errorf("%q: mandatory is not %t", content, mandatory)
		}
	}
}

func TestFaultyFileRequests(t *testing.T) {
	s, a, _, _ := crew(t, withUsers(server.User{ID: cleo, TransmitForbidden: true}))
	sent := a.share(fileFor(toBen, "map"))
	url, key := []tlv.Payload{tlv.NewFileURL(sent.URL)}, tlv.Key{Conversation: uuid.New(), Message: uuid.New()}
	file := tlv.FDSignalling{Time: time.Now(), Key: key, Payloads: url}
	for _, c := range []struct {
		from    mcdata.ID
		content mcnet.Encoder
		copies  int
		targets []mcdata.ID
		warning mcdata.Warning
	}{
		{cleo, file, 1, []mcdata.ID{ben}, mcdata.WarnMayNotTransmit},
		{ben, file, 2, []mcdata.ID{anna}, mcdata.WarnNotOneFDMessage},
		{ben, file, 1, nil, mcdata.WarnNoFDTarget},
		{ben, file, 1, []mcdata.ID{anna, cleo}, mcdata.WarnNoFDTarget},
		{anna, tlv.Termination{Type: tlv.TerminationRequest, Payloads: url}, 1, []mcdata.ID{ben}, mcdata.WarnNoMessageID},
	} {
		m, err := mcnet.NewFD(mcxml.Info{RequestType: mcxml.OneToOneFD}, c.content)
		testenv.Must(t, err)
		m.Signalling, m.Targets = slices.Repeat(m.Signalling, c.copies), c.targets
		s.agent("tcp").as(c.from).expect(message(c.from, pf, m), 403, c.warning)
	}
}

func TestAFileThatIsLostIsWithdrawnAtTheStart(t *testing.T) {
	s, a, b, _ := crew(t)
	a.share(fileFor(toBen, "map"))
	b.offered()
	s.drained()
	s.stop()
	testenv.Must(t, os.RemoveAll(s.path+".files"))
	s.start()
	b.sees("FILE DELETED")
}

func TestTerminationOverHTTP(t *testing.T) {
	s, a, b, c := crew(t, withUsers(server.User{ID: cleo, MayRelease: true}), func(o *server.Options) { o.Sessions.TDC3 = time.Hour })
	var atAnna, atBen, atCleo *client.Offer
	share := func() { atAnna, atBen, atCleo = a.share(fileFor(toFire, "map")), b.offered(), c.offered() }
	step := func(at *client.Offer, kind tlv.TerminationType, verdict tlv.Verdict, told *member, words string) {
		t.Helper()
		testenv.Must(t, at.Terminate(deadline(t), kind, verdict))
		told.sees(words)
	}
	gone := func() {
		t.Helper()
		b.sees("FILE DELETED")
		s.stores(0)
	}
	share()
	for _, kind := range []tlv.TerminationType{tlv.TerminationRequest, tlv.AuthorisedTermination, tlv.HTTPIntentToRelease, tlv.HTTPExtensionRequest} {
		refused(t, atBen.Terminate(deadline(t), kind, 0), 403, 0)
	}
	step(atAnna, tlv.TerminationRequest, 0, a, "TERMINATION RESPONSE ACCEPTED")
	gone()
	refused(t, atAnna.Terminate(deadline(t), tlv.TerminationRequest, 0), 404, mcdata.WarnNoTransmission)

	share()
	step(atCleo, tlv.AuthorisedTermination, 0, a, "TRANSMISSION STOPPED")
	gone()

	share()
	for _, verdict := range []tlv.Verdict{tlv.Accepted, tlv.Rejected} {
		s.stores(1)
		step(atCleo, tlv.HTTPIntentToRelease, 0, a, "INTENT TO RELEASE")
		step(atAnna, tlv.HTTPExtensionRequest, 0, c, "EXTENSION REQUEST")
		step(atCleo, tlv.HTTPExtensionResponse, verdict, a, tlv.HTTPExtensionResponse.String()+" "+verdict.String())
	}
	gone()

	s.reload(func(o *server.Options) { o.Sessions.TDC3 = time.Millisecond })
	share()
	step(atCleo, tlv.HTTPIntentToRelease, 0, a, "INTENT TO RELEASE")
	gone()
}

func TestFileRefusals(t *testing.T) {
	s, a, b, c := crew(t, withUsers(server.User{ID: cleo, TransmitForbidden: true}, server.User{ID: ben, MaxOneToOne: 2}), func(o *server.Options) {
		o.Files.MaxSize, o.Files.MaxTotal, o.Groups[0].MaxFile = 8, 12, 4
	})
	s.peer()
	type answer struct {
		status  int
		warning mcdata.Warning
	}
	both := func(from *member, to client.Invitation, content string, overHTTP, overMSRP answer) {
		t.Helper()
		refused(t, from.tryFile(fileFor(to, content)), overHTTP.status, overHTTP.warning)
		refused(t, from.stream(to, content, func() {}), overMSRP.status, overMSRP.warning)
	}
	both(c, toBen, "", answer{403, 200}, answer{403, 200})
	both(a, toBen, "123456789", answer{413, 0}, answer{403, 220})
	both(a, toFire, "12345", answer{413, 0}, answer{403, 219})
	both(b, client.Invitation{To: anna}, "12345", answer{403, 202}, answer{403, 202})
	both(a, toBen, "12345678", answer{507, 0}, answer{500, 0}) // Ben's upload still takes room
	both(a, client.Invitation{To: radio}, "", answer{488, 0}, answer{488, 0})
	both(a, client.Invitation{Group: police}, "", answer{403, 120}, answer{403, 120})
	s.reload(func(o *server.Options) { o.Groups[0].FDUnsupported = true })
	both(a, toFire, "", answer{488, 214}, answer{488, 214})
	s.reload(func(o *server.Options) { o.Groups[0].FDForbidden = true })
	both(a, toFire, "", answer{403, 213}, answer{403, 213})
}

func TestOneUserHasHalfOfTheStorage(t *testing.T) {
	_, a, _, c := crew(t, func(o *server.Options) { o.Files.MaxSize, o.Files.MaxTotal = 4, 12 })
	a.share(fileFor(toBen, "map"))
	a.share(fileFor(toBen, "map"))
	refused(t, a.tryFile(fileFor(toBen, "x")), 507, 0)
	refused(t, a.stream(toBen, "x", func() {}), 500, 0)
	c.share(fileFor(toBen, "maps"))
}

func TestOneUserCannotTakeEveryShare(t *testing.T) {
	s, a, _, c := crew(t)
	s.reload(func(o *server.Options) { o.Limits.MaxQueued = 2000 })
	url := []tlv.Payload{tlv.NewFileURL(a.share(fileFor(toBen, "map")).URL)}
	again := func() sipnet.Request {
		signalling := tlv.FDSignalling{Time: time.Now(), Key: tlv.Key{Conversation: uuid.New(), Message: uuid.New()}, Payloads: url}
		m, err := mcnet.NewFD(mcxml.Info{RequestType: mcxml.OneToOneFD}, signalling)
		testenv.Must(t, err)
		m.Targets = []mcdata.ID{ben}
		return message(anna, pf, m)
	}
	desk := s.agent("tcp").as(anna)
	var senders sync.WaitGroup
	for range 27 { // which share their commits
		senders.Go(func() {
			for range 37 {
				desk.expect(again(), 202, 0)
			}
		})
	}
	senders.Wait()
	desk.expect(again(), 500, 0)
	c.share(fileFor(client.Invitation{To: anna}, "map"))
}

func TestOnlyARecipientHasAFileAndOnlyAtOurAddress(t *testing.T) {
	s, a, b, c := crew(t)
	sent := a.share(fileFor(toBen, "map"))
	b.offered()
	pass := func(from mcdata.ID, status int, warning mcdata.Warning, payloads ...tlv.Payload) {
		t.Helper()
		signalling := tlv.FDSignalling{Time: time.Now(), Key: tlv.Key{Conversation: uuid.New(), Message: uuid.New()}, Payloads: payloads, File: sent.File.String()}
		m, err := mcnet.NewFD(mcxml.Info{RequestType: mcxml.OneToOneFD}, signalling)
		testenv.Must(t, err)
		m.Targets = []mcdata.ID{cleo}
		s.agent("tcp").as(from).expect(message(from, pf, m), status, warning)
	}
	url := tlv.NewFileURL(strings.Replace(sent.URL, "127.0.0.1", "elsewhere.invalid", 1))
	pass(ben, 403, mcdata.WarnNotOneFileURL, url, url)
	pass(ben, 403, mcdata.WarnNotFileURL, tlv.NewText(sent.URL))
	pass(ben, 403, mcdata.WarnNoSuchFile, tlv.NewFileURL(sent.URL+"X"))
	pass(cleo, 403, mcdata.WarnNoSuchFile, url)

	c.share(fileFor(client.Invitation{To: cleo}, "own"))
	borrowed := c.offered()
	borrowed.URL = sent.URL
	refused(t, borrowed.Download(deadline(t), io.Discard), 403, 0)

	pass(ben, 202, 0, url)
	testenv.Must(t, sent.Terminate(deadline(t), tlv.TerminationRequest, 0)) // which leaves Ben's share
	if passed := c.offered(); passed.URL != sent.URL {
		t.Errorf("the URL is %s", passed.URL)
	} else {
		c.downloads(passed, "map")
	}
}

func TestFileOverTheMediaPlane(t *testing.T) {
	s, a, b, c := crew(t)
	for _, content := range []string{"", "map", strings.Repeat("\r\n-------\x00", 20_000)} {
		testenv.Must(t, a.stream(toFire, content, func() { b.downloads(b.offered(), content) }))
		a.sees("ACCEPTED from " + string(ben))
		a.sees("COMPLETED from " + string(ben))
		a.sees("closed")
		c.downloads(c.offered(), content) // after the sender has left
		a.sees("COMPLETED from " + string(cleo))
		s.stores(0)
	}

	refused(t, a.stream(toBen, "map", func() { testenv.Must(t, b.offered().Decline(deadline(t))) }), 480, mcdata.WarnDeclined)
	a.sees("REJECTED from " + string(ben))

	urgent := client.Invitation{To: ben, Priority: mcdata.Emergency}
	testenv.Must(t, a.stream(urgent, "map", func() { testenv.Must(t, b.sees("priority EMERGENCY").Offer.Defer(deadline(t))) }))
	a.sees("DEFERRED from " + string(ben))
	b.downloads(b.deferred(1)[0], "map")
	a.sees("COMPLETED from " + string(ben))
	s.stores(0)
}

// zeros is a large file that takes no memory. From its second reading on it may fail.
type zeros struct{ size, at, readings, failAt int64 }

func (z *zeros) Seek(int64, int) (int64, error) {
	z.at = 0
	z.readings++
	return 0, nil
}

func (z *zeros) Read(p []byte) (int, error) {
	if z.readings > 1 && z.failAt > 0 && z.at >= z.failAt {
		return 0, errors.New("bad disk")
	}
	if p = p[:min(int64(len(p)), z.size-z.at)]; len(p) == 0 {
		return 0, io.EOF
	}
	clear(p)
	z.at += int64(len(p))
	return len(p), nil
}

func TestAFileThatIsCutOffReachesNobody(t *testing.T) {
	s, a, b, c := crew(t)
	done := make(chan error)
	go func() {
		done <- a.tryFile(client.File{Invitation: toFire, Name: "x", Content: &zeros{size: 1 << 20, failAt: 1 << 19}, MediaPlane: true})
	}()
	offer := c.offered()
	testenv.Must(t, b.offered().Defer(deadline(t)))
	if <-done == nil || offer.Download(deadline(t), io.Discard) == nil {
		t.Error("the file passed")
	}
	b.sees("FILE DELETED")
	s.stores(0)
}

// gauge notes the live heap after each 20 MB that is written to it.
type gauge struct {
	octets int
	peak   uint64
}

func liveHeap() uint64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

func (g *gauge) Write(p []byte) (int, error) {
	if g.octets += len(p); g.octets >= 20_000_000 {
		g.octets, g.peak = 0, max(g.peak, liveHeap())
	}
	return len(p), nil
}

// The heap is that of sender, server and recipient together.
func TestALargeFileTakesLittleMemory(t *testing.T) {
	_, a, b, _ := crew(t)
	for _, mediaPlane := range []bool{false, true} {
		before, done := liveHeap(), make(chan error, 1)
		var up, down gauge
		content := &zeros{size: 100_000_000}
		go func() {
			_, err := a.SendFile(t.Context(), client.File{Invitation: toBen, Name: "large", MediaPlane: mediaPlane, Content: struct {
				io.Reader
				io.Seeker
			}{io.TeeReader(content, &up), content}})
			done <- err
		}()
		if !mediaPlane { // or the wait for the offer would have to cover the upload
			done <- <-done
		}
		testenv.Must(t, b.sees("100000000 octets").Offer.Download(t.Context(), &down)) // which checks size and hash
		testenv.Must(t, <-done)
		if growth := int64(max(up.peak, down.peak) - before); growth > 5_000_000 || up.peak == 0 || down.peak == 0 {
			t.Errorf("media plane %t: the heap grew by %d octets", mediaPlane, growth)
		} else {
			t.Logf("media plane %t: the heap grew by %d octets", mediaPlane, growth)
		}
	}
}
