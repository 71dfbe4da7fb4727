package testbed

import (
	"errors"
	"syscall"
	"testing"

	"github.com/iwfd/iwfd/internal/testenv"
)

func TestPortIsGivenOutOnce(t *testing.T) {
	port, err := FreePort()
	testenv.Must(t, err)
	testenv.Must(t, tryPort(port))
	if err := reserve(port); !errors.Is(err, syscall.EADDRINUSE) {
		t.Errorf("reserving port %d again gave %v", port, err)
	}
}
