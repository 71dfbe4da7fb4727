package store

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/testenv"
)

func openWithRow(t *testing.T, path, put string) (s *Store, had string) {
	s, err := Open(path, testenv.Log(t))
	testenv.Must(t, err)
	table, err := OpenTable[int, string](s, "rows")
	testenv.Must(t, err)
	testenv.Must(t, s.Update(func(tx *Tx) error {
		had, _ = table.Get(1)
		table.Put(tx, 1, put)
		return nil
	}))
	return s, had
}

func TestRestoreTakesOnlyASoundBackup(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, FileName)
	s, _ := openWithRow(t, path, "backed up")
	var backup bytes.Buffer
	testenv.Must(t, s.Backup(&backup))
	good := backup.Bytes()
	if _, err := Restore(bytes.NewReader(good), path); !errors.Is(err, ErrLocked) {
		t.Error("while open:", err)
	}
	testenv.Must(t, s.Close())

	testenv.Must(t, os.WriteFile(path, []byte("damaged"), 0o600))
	for name, bad := range map[string][]byte{
		"empty": nil, "text": []byte("hello"), "cut off": good[:len(good)/2],
		"one octet changed": bytes.ReplaceAll(good, []byte("backed up"), []byte("hacked up")),
	} {
		_, err := Restore(bytes.NewReader(bad), path)
		if left, _ := os.ReadDir(dir); !errors.Is(err, errBadBackup) || len(left) != 1 {
			t.Errorf("%s: %v, and left %v", name, err, left)
		}
	}

	owner := os.Geteuid()
	if owner == 0 {
		owner = 4321
		testenv.Must(t, os.Chown(dir, owner, owner))
	}
	kept, err := Restore(bytes.NewReader(good), path)
	testenv.Must(t, err)
	if old, _ := os.ReadFile(kept); string(old) != "damaged" {
		t.Errorf("kept %q", old)
	}
	if info, _ := os.Stat(path); int(ownerOf(info).Uid) != owner || info.Mode() != 0o600 {
		t.Error("owner and mode:", ownerOf(info).Uid, info.Mode())
	}
	for _, want := range []string{"backed up", "later"} { // the second time from a plain copy
		s, had := openWithRow(t, path, "later")
		if testenv.Must(t, s.Close()); had != want {
			t.Errorf("restored %q, want %q", had, want)
		}
		plain, err := os.ReadFile(path)
		testenv.Must(t, err)
		_, err = Restore(bytes.NewReader(plain), path)
		testenv.Must(t, err)
	}
}

func TestCheckHangsWithACommit(t *testing.T) {
	s, _ := openWithRow(t, filepath.Join(t.TempDir(), FileName), "")
	defer s.Close()
	inTheWay, err := s.db.Begin(true)
	testenv.Must(t, err)
	s.Record(func(tx *Tx) { tx.put(write{slot: slot{bucket: &metaBucket, key: "test"}, value: []byte{1}}) })
	checked := make(chan error, 1)
	go func() { checked <- s.Check() }()
	time.Sleep(50 * time.Millisecond) // a fake clock would not pass while bbolt's mutex is awaited
	if len(checked) > 0 {
		t.Error("it passed")
	}
	testenv.Must(t, inTheWay.Rollback())
	testenv.Must(t, <-checked)
}

func TestWalkLetsOthersIn(t *testing.T) {
	s, _ := openWithRow(t, filepath.Join(t.TempDir(), FileName), "")
	defer s.Close()
	s.Walk(func(pause func()) {
		entered := false
		go s.View(func() { entered = true })
		for deadline := time.Now().Add(time.Minute); !entered; pause() {
			if time.Now().After(deadline) {
				t.Fatal("nobody else got the lock")
			}
		}
	})
}
