package testbed

import (
	"encoding/binary"
	"os"
)

// Store returns the path of the state file.
func (g *Gateway) Store() string { return g.Path("state/iwfd.db") }

// StoreState is what a bbolt file says of itself.
type StoreState struct {
	Commits uint64
	Used    int64 // octets up to the last page ever needed; the file is 16 MiB longer at most
}

// StoreState reads the file past its lock. Its first two pages take turns to describe the last commit.
func (g *Gateway) StoreState() (last StoreState, err error) {
	const pageSizeAt, pagesAt, transactionAt = 24, 56, 64
	file, err := os.Open(g.Store())
	if err != nil {
		return last, err
	}
	defer file.Close()
	var meta [transactionAt + 8]byte
	for page, pageSize := int64(0), int64(0); page < 2; page++ {
		if _, err := file.ReadAt(meta[:], page*pageSize); err != nil {
			return last, err
		}
		pageSize = int64(binary.NativeEndian.Uint32(meta[pageSizeAt:]))
		if commits := binary.NativeEndian.Uint64(meta[transactionAt:]); commits > last.Commits {
			last = StoreState{commits, pageSize * int64(binary.NativeEndian.Uint64(meta[pagesAt:]))}
		}
	}
	return last, nil
}
