package mediastore

import (
	"crypto/tls"
	"errors"
	"io"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

const anna, ben, cleo mcdata.ID = "sip:anna@lab.test", "sip:ben@lab.test", "sip:cleo@lab.test"

// rules take a user's ID for a token. Anna may store 10 octets, and Ben may read.
type rules struct{}

func (rules) Admits(source netip.Addr) bool          { return source.IsLoopback() }
func (rules) Bearer(token string) (mcdata.ID, error) { return mcdata.ParseID(token) }
func (rules) MayDownload(user mcdata.ID, _ ID) bool  { return user == ben }
func (rules) MayUpload(info mcxml.Info) (int64, error) {
	if info.CallingUser != anna {
		return 0, errors.New("not allowed")
	}
	return 10, nil
}

func open(t *testing.T, dir string) (s *Storage, stop func()) {
	db, err := store.Open(filepath.Join(dir, "state"), testenv.Log(t))
	testenv.Must(t, err)
	s, err = Open(db, "files", filepath.Join(dir, "files"))
	testenv.Must(t, err)
	s.Configure(Limits{Total: 25, PerUser: 25, Unclaimed: time.Hour})
	return s, func() {
		s.Close()
		testenv.Must(t, db.Close())
	}
}

func serve(t *testing.T, secure *tls.Config) (*Storage, string) {
	s, stop := open(t, t.TempDir())
	t.Cleanup(stop)
	h, err := s.Listen(netip.MustParseAddrPort("127.0.0.1:0"), secure, rules{}, testenv.Log(t))
	testenv.Must(t, err)
	t.Cleanup(h.Close)
	h.Start()
	return s, h.URL("")
}

func as(user mcdata.ID) Client {
	return Client{Token: func() (string, error) { return string(user), nil }, Trusted: netip.Addr.IsLoopback}
}

func holds(t *testing.T, s *Storage, files int, octets int64) {
	t.Helper()
	used, _ := s.used.add(anna, usage{})
	if entries, _ := os.ReadDir(s.dir); len(entries) != files || used != (usage{files, octets}) {
		t.Errorf("%d files, counted as %v; want %d with %d octets", len(entries), used, files, octets)
	}
}

func TestHTTP(t *testing.T) {
	s, at := serve(t, nil)
	answered := func(err error, status int) {
		t.Helper()
		if r, ok := errors.AsType[*Refusal](err); !ok || r.Status != status {
			t.Errorf("got %v, want %d", err, status)
		}
	}
	upload := func(by, claimed mcdata.ID, content string) (string, error) {
		return as(by).Upload(t.Context(), at, mcxml.Info{CallingUser: claimed}, strings.NewReader(content), int64(len(content)))
	}
	var stored string
	for _, content := range []string{"", "\r\n--\x00\r\n--\n", "0123456789"} {
		var err error
		stored, err = upload(anna, anna, content)
		testenv.Must(t, err)
		for _, user := range []mcdata.ID{anna, ben} {
			body, err := as(user).Download(t.Context(), stored)
			testenv.Must(t, err)
			if got, err := io.ReadAll(body); string(got) != content || errors.Join(err, body.Close()) != nil {
				t.Errorf("got %q, %v; want %q", got, err, content)
			}
		}
	}
	for _, c := range []struct {
		by, claimed mcdata.ID
		content     string
		status      int
	}{{"", anna, "x", 401}, {ben, anna, "x", 403}, {ben, ben, "x", 403}, {anna, anna, "0123456789A", 413}, {anna, anna, "012345", 507}} {
		_, err := upload(c.by, c.claimed, c.content)
		answered(err, c.status)
	}
	download := func(c Client, from string) error {
		_, err := c.Download(t.Context(), from)
		return err
	}
	answered(download(as(""), stored), 401)
	answered(download(as(cleo), stored), 403)
	answered(download(as(anna), at+"/..%2Fstate"), 404)
	head := func(user mcdata.ID, file string) error {
		req, err := http.NewRequestWithContext(t.Context(), http.MethodHead, file, nil)
		testenv.Must(t, err)
		res, err := as(user).do(req, http.StatusOK)
		if err == nil && (res.Body.Close() != nil || res.ContentLength != 10) {
			t.Errorf("HEAD gives the size %d", res.ContentLength)
		}
		return err
	}
	testenv.Must(t, head(ben, stored))
	answered(head("", stored), 401)
	answered(head(cleo, stored), 403)
	answered(head(ben, stored+"X"), 404)
	wary := as(anna)
	wary.Trusted = func(netip.Addr) bool { return false }
	if err := download(wary, stored); err == nil || !strings.Contains(err.Error(), "not an address of the server") {
		t.Error("an untrusted address:", err)
	}

	info := "--b\r\nContent-Type: " + bodies.TypeInfo + "\r\n\r\n" + string(mcxml.Info{CallingUser: anna}.Encode()) + "\r\n--b"
	for body, status := range map[string]int{
		"nonsense": 400, info + "--\r\n": 400, info + "\r\n\r\ncut": 400,
		info + "\r\nContent-Length: 1\r\n\r\n0123456789A\r\n--b--":        413,
		info + "\r\nContent-Type: message/external-body\r\n\r\n\r\n--b--": 501,
	} {
		req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, at, strings.NewReader(body))
		testenv.Must(t, err)
		req.Header.Set("Content-Type", "multipart/mixed;boundary=b")
		_, err = as(anna).do(req, http.StatusCreated) //nolint:bodyclose // a refusal has none
		answered(err, status)
	}
	holds(t, s, 3, 20)
}

func TestARefusalReachesAClientThatIsStillSending(t *testing.T) {
	_, at := serve(t, nil)
	content := strings.Repeat("x", 16<<20)
	for range 20 {
		_, err := as(anna).Upload(t.Context(), at, mcxml.Info{CallingUser: anna}, strings.NewReader(content), int64(len(content)))
		if r, ok := errors.AsType[*Refusal](err); !ok || r.Status != http.StatusRequestEntityTooLarge {
			t.Fatal(err)
		}
	}
}

func TestHTTPS(t *testing.T) {
	authority := testenv.NewAuthority(t)
	_, at := serve(t, &tls.Config{Certificates: []tls.Certificate{*authority.Issue("127.0.0.1")}})
	c := as(anna)
	c.TLS = &tls.Config{RootCAs: authority.Roots}
	stored, err := c.Upload(t.Context(), at, mcxml.Info{CallingUser: anna}, strings.NewReader("x"), 1)
	if err != nil || !strings.HasPrefix(stored, "https://") {
		t.Fatal(stored, err)
	}
	if _, err := c.Download(t.Context(), "http"+stored[len("https"):]); err == nil || !strings.Contains(err.Error(), "not an https URL") {
		t.Error("clear text:", err)
	}
}

func TestOnlyClaimedFilesOutlastTheTimerAndARestart(t *testing.T) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		s, stop := open(t, dir)
		claimed, lost := NewID(), NewID()
		for _, id := range []ID{claimed, lost, NewID()} {
			testenv.Must(t, s.Put(id, anna, strings.NewReader("12345"), 5))
		}
		if err := s.Put(NewID(), anna, iotest.TimeoutReader(strings.NewReader("123")), 5); !errors.Is(err, iotest.ErrTimeout) {
			t.Error(err)
		}
		testenv.Must(t, s.store.Record(func(tx *store.Tx) { s.Claim(tx, claimed) }).Wait())
		holds(t, s, 3, 15)
		stop()
		testenv.Must(t, os.Rename(s.path(lost), s.path("stray")))

		s, stop = open(t, dir)
		defer stop()
		time.Sleep(59 * time.Minute)
		holds(t, s, 2, 10)
		time.Sleep(2 * time.Minute)
		holds(t, s, 1, 5)
		file, err := s.Read(claimed)
		testenv.Must(t, err)
		file.Close()
	})
}

func TestOneUserCannotFillTheStorage(t *testing.T) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		s, stop := open(t, dir)
		testenv.Must(t, s.Put(NewID(), anna, strings.NewReader("12345"), 5))
		stop()
		s, stop = open(t, dir)
		defer stop()
		s.Configure(Limits{Total: 25, PerUser: 9, Unclaimed: 2 * time.Hour})
		put := func(owner mcdata.ID, want error) {
			t.Helper()
			if room, err := s.CheckRoom(owner, 5), s.Put(NewID(), owner, strings.NewReader("12345"), 5); !errors.Is(room, want) || !errors.Is(err, want) {
				t.Errorf("%s: got %v and %v, want %v", owner, room, err, want)
			}
		}
		put(anna, errUserFull)
		put(ben, nil)
		time.Sleep(61 * time.Minute) // and Anna's first has expired
		put(anna, nil)
		holds(t, s, 2, 10)
		s.used.add(cleo, usage{files: maxUserFiles})
		put(cleo, errUserFull)
	})
}

func FuzzOpenUpload(f *testing.F) {
	f.Add("--b\r\nContent-Type: " + bodies.TypeInfo + "\r\n\r\n" + string(mcxml.Info{}.Encode()) + "\r\n--b\r\n\r\nfile\r\n--b--")
	f.Fuzz(func(t *testing.T, body string) {
		if _, file, err := openUpload("multipart/mixed;boundary=b", strings.NewReader(body)); err == nil {
			if content, _ := io.ReadAll(file); !strings.Contains(body, string(content)) {
				t.Errorf("the file %q is not in the upload", content)
			}
		}
	})
}
