package keyring

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"
	"time"

	"github.com/pelletier/go-toml/v2"
)

// MaxFileSize is the most octets in a key file: enough for 150,000 user tables.
const MaxFileSize = 128 << 20

const format = 1

// ErrExposed says that a file's mode lets everyone read its secrets or change it.
var ErrExposed = errors.New("key file is open to everyone")

type file struct {
	Format int         `toml:"format"`
	KMS    []kmsTable  `toml:"kms,omitempty"`
	Users  []userTable `toml:"user,omitempty"`
	GMKs   []gmkTable  `toml:"gmk,omitempty"`
	SPKs   []spkTable  `toml:"spk,omitempty"`

	path string
}

type kmsTable struct {
	URI     string   `toml:"uri"`
	Period  uint32   `toml:"period"`
	Offset  uint32   `toml:"offset"`
	Domains []string `toml:"domains,omitempty"`
	KPAK    octets   `toml:"kpak"`
	Z       octets   `toml:"z"`
	KSAK    octets   `toml:"ksak,omitempty"`
	ZSecret octets   `toml:"z_secret,omitempty"`
}

func (t kmsTable) secret() bool { return t.KSAK != "" || t.ZSecret != "" }

type userTable struct {
	URI    string `toml:"uri"`
	Period uint64 `toml:"period"`
	SSK    octets `toml:"ssk"`
	PVT    octets `toml:"pvt"`
	RSK    octets `toml:"rsk"`
}

type gmkTable struct {
	Group      string    `toml:"group"`
	ID         octets    `toml:"id,omitempty"`
	Key        octets    `toml:"key,omitempty"`
	Activation time.Time `toml:"activation,omitzero"`
	Expiry     time.Time `toml:"expiry,omitzero"`
	Message    string    `toml:"message,omitempty"`
	From       string    `toml:"from,omitempty"`
	To         string    `toml:"to,omitempty"`
}

type spkTable struct {
	Peer string `toml:"peer"`
	ID   octets `toml:"id"`
	Key  octets `toml:"key"`
}

// octets is hexadecimal text.
type octets string

func toOctets(b []byte) octets { return octets(hex.EncodeToString(b)) }

// bytes returns nil for what is not hexadecimal, which every kind of key refuses.
func (o octets) bytes() []byte {
	b, err := hex.DecodeString(string(o))
	if err != nil {
		return nil
	}
	return b
}

func (f file) secret() bool {
	for _, t := range f.KMS {
		if t.secret() {
			return true
		}
	}
	return len(f.Users)+len(f.GMKs)+len(f.SPKs) > 0
}

func readFile(path string) (file, error) {
	in, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0) // a FIFO must not hang
	if err != nil {
		return file{}, err
	}
	defer in.Close()
	info, err := in.Stat()
	if err != nil {
		return file{}, err
	}
	if !info.Mode().IsRegular() || info.Size() > MaxFileSize {
		return file{}, fmt.Errorf("%s: not a regular file of at most %d MiB", path, MaxFileSize>>20)
	}
	content, err := io.ReadAll(io.LimitReader(in, MaxFileSize))
	if err != nil {
		return file{}, err
	}
	f, err := decode(content)
	if mode := info.Mode().Perm(); err == nil && (mode&0o002 != 0 || mode&0o004 != 0 && f.secret()) {
		err = fmt.Errorf("%w (mode %04o): run chmod o-rw on it", ErrExposed, mode)
	}
	if err != nil {
		return file{}, fmt.Errorf("%s: %w", path, err)
	}
	f.path = path
	return f, nil
}

// decode gives only the place of a fault, since the parser's words may quote a key.
func decode(content []byte) (f file, err error) {
	err = toml.NewDecoder(bytes.NewReader(content)).DisallowUnknownFields().Decode(&f)
	if f.Format != format && (err == nil || f.Format > format) {
		return file{}, fmt.Errorf("format is %d, and only format = %d is understood", f.Format, format)
	}
	fault, found := errors.AsType[*toml.DecodeError](err)
	switch {
	case found:
		line, _ := fault.Position()
		return file{}, fmt.Errorf("line %d: faulty TOML, an unknown name, or a value of the wrong kind", line)
	case err != nil:
		return file{}, errors.New("faulty TOML, or a name that is repeated")
	}
	return f, nil
}

// create writes a new file that only its owner can read.
func (f file) create(path string) error {
	f.Format = format
	content, err := toml.Marshal(f)
	if err != nil {
		return err
	}
	if len(content) > MaxFileSize {
		return fmt.Errorf("%s would exceed %d MiB", path, MaxFileSize>>20)
	}
	out, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = out.Write(content)
	if err = errors.Join(err, out.Sync(), out.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}
