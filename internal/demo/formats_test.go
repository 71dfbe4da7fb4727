package demo

import (
	"bytes"
	"compress/gzip"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/internal/testenv"
)

var record = flag.Bool("record", false, "write the stored file of this release's format, if there is none")

// beforeUpgrade leaves an affiliation, an alert, a position and a thread in the store.
const beforeUpgrade = `
anna joins fire
2001 reports-position gateway: 51.5007 -0.1246
2001 presses-emergency gateway
    anna gets EMERGENCY from 2001 in fire at 51.5007 -0.1246
    2001 shows "EMERGENCY 2001 at 51.5007 N, 0.1246 W"
    2002 shows "EMERGENCY 2001 at 51.5007 N, 0.1246 W"
    5001 shows "EMERGENCY 2001 at 51.5007 N, 0.1246 W"
ben tells 2001: Report to me
    2001 shows "ben: Report to me"
`

// afterUpgrade needs them: the link's default user is anna, and she does not join again.
const afterUpgrade = `
2001 tells gateway: Coming
    ben gets "Coming" from 2001
2001 sends-status gateway: 0x8002
    anna gets the end of 2001's emergency in fire
    2001 shows "EMERGENCY 2001 CANCELLED"
    2002 shows "EMERGENCY 2001 CANCELLED"
    5001 shows "EMERGENCY 2001 CANCELLED"
`

func storedFile(format int) string { return fmt.Sprintf("testdata/format-%d.db.gz", format) }

func TestStoreOfEveryFormatOpensWhole(t *testing.T) {
	if _, err := os.Stat(storedFile(store.Format)); err != nil && *record {
		recordStore(t)
	}
	for format := 1; format <= store.Format; format++ {
		t.Run(strconv.Itoa(format), func(t *testing.T) {
			s, err := startIn(t.Context(), unpack(t, storedFile(format)), Options{Log: testenv.Log(t)})
			testenv.Must(t, err)
			defer func() { testenv.Must(t, s.close()) }()
			if alerts := s.daemon.Gateway.Alerts(); len(alerts) != 1 || alerts[0].Radio != 2001 || alerts[0].Position == nil {
				t.Errorf("the outstanding alerts are %+v", alerts)
			}
			if !slices.ContainsFunc(outbox.List(s.daemon.Store, s.daemon.Gateway.Queued()), awaitsReport) {
				t.Errorf("the text for 2002 is not among %+v", outbox.List(s.daemon.Store, s.daemon.Gateway.Queued()))
			}
			if steps := s.daemon.Journal.Steps(func(step journal.Step) bool { return step.From == string(idOf("ben")) }); len(steps) == 0 {
				t.Error("the journal has forgotten ben's text")
			}
			testenv.Must(t, s.play(t.Context(), afterUpgrade, t.Output()))
		})
	}
}

func awaitsReport(q outbox.Summary) bool { return q.Parked && q.To == "2002" }

func unpack(t *testing.T, path string) (dir string) {
	packed, err := os.ReadFile(path)
	testenv.Must(t, err)
	reader, err := gzip.NewReader(bytes.NewReader(packed))
	testenv.Must(t, err)
	file, err := io.ReadAll(reader)
	testenv.Must(t, err)
	dir = t.TempDir()
	testenv.Must(t, os.WriteFile(filepath.Join(dir, store.FileName), file, 0o600))
	return dir
}

func recordStore(t *testing.T) {
	s, err := start(t.Context(), Options{Log: testenv.Log(t)})
	testenv.Must(t, err)
	defer func() { testenv.Must(t, s.close()) }()
	testenv.Must(t, s.play(t.Context(), beforeUpgrade, t.Output()))
	s.tetra.Radio(2002).SetCoverage(false)
	testenv.Must(t, s.play(t.Context(), "anna asks 2002: Where are you?", t.Output()))
	s.daemon.Journal.Flush()
	testenv.Must(t, s.daemon.Store.Check())

	var file, packed bytes.Buffer
	_, err = s.daemon.Store.WriteTo(&file)
	testenv.Must(t, err)
	path := filepath.Join(t.TempDir(), store.FileName)
	testenv.Must(t, os.WriteFile(path, file.Bytes(), 0o600))
	db, err := bolt.Open(path, 0o600, nil)
	testenv.Must(t, err)
	defer db.Close()
	// Without a reading of the wall clock, the years until the file is opened expire nothing.
	testenv.Must(t, db.Update(func(tx *bolt.Tx) error { return tx.Bucket([]byte("iwfd")).Delete([]byte("clock")) }))
	writer := gzip.NewWriter(&packed)
	testenv.Must(t, db.View(func(tx *bolt.Tx) error {
		_, err := tx.WriteTo(writer)
		return err
	}))
	testenv.Must(t, writer.Close())
	testenv.Must(t, os.WriteFile(storedFile(store.Format), packed.Bytes(), 0o600))
}
