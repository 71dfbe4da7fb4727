package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/adapters/pei"
	"github.com/iwfd/iwfd/internal/serialport"
)

func probeCommand() *cobra.Command {
	options, speeds := pei.DefaultOptions(), []int{38400, 9600, 115200, 57600, 19200, 460800, 230400, 4800}
	cmd := &cobra.Command{
		Use:   "probe DEVICE",
		Short: "Find a TETRA radio's speed, identity and service state",
		Long: `Find the speed, identity and service state of a TETRA radio on a serial line or at
tcp://host:port, and print its [[link]] table. It changes nothing in the radio.`,
		Example: "  iwfd probe /dev/ttyUSB0",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if options.Device = args[0]; isServer(options.Device) {
				speeds = speeds[:min(len(speeds), 1)] // the server sets it
			} else if options.Device, err = filepath.Abs(options.Device); err != nil {
				return err
			}
			if err := serialport.CheckDevice(options.Device); err != nil {
				return err
			}
			terminal, err := search(cmd.Context(), &options, speeds, cmd.ErrOrStderr())
			if err == nil {
				options.Device = stableName(options.Device, "/dev/serial/by-id")
				printLink(cmd.OutOrStdout(), options, terminal)
			}
			return err
		},
	}
	cmd.Flags().IntSliceVar(&speeds, "baud", speeds, "the `speeds` to try, in order")
	cmd.Flags().BoolVar(&options.RTSCTS, "rtscts", false, "use hardware flow control")
	return cmd
}

func isServer(device string) bool { return strings.Contains(device, "://") }

// search leaves the speed that worked in the options.
func search(ctx context.Context, o *pei.Options, speeds []int, progress io.Writer) (pei.Terminal, error) {
	for _, o.Baud = range speeds {
		if t, err := pei.Probe(ctx, *o); !errors.Is(err, pei.ErrNoTerminal) {
			return t, err
		}
		if !isServer(o.Device) {
			fmt.Fprintf(progress, "No answer at %d baud.\n", o.Baud)
		}
	}
	return pei.Terminal{}, fmt.Errorf("%w on %s; check that it is on, that its PEI is enabled in its programming, "+
		"and that the cable is a data cable; then try --rtscts or another --baud", pei.ErrNoTerminal, o.Device)
}

// stableName returns the device's name in dir, if it has one, since ttyUSB numbers change.
func stableName(device, dir string) string {
	info, err := os.Lstat(device)
	names, _ := filepath.Glob(filepath.Join(dir, "*"))
	for _, name := range names {
		if other, _ := os.Stat(name); err == nil && os.SameFile(info, other) {
			return name
		}
	}
	return device
}

func printLink(w io.Writer, o pei.Options, t pei.Terminal) {
	identity := "not given"
	if id := t.Identity; id.SSI != 0 {
		if identity = fmt.Sprint("ISSI ", id.SSI); id.MCC != 0 {
			identity += fmt.Sprintf(", MCC %d, MNC %d", id.MCC, id.MNC)
		}
	}
	fmt.Fprintf(w, "# Identity:   %s\n# Service:    %s\n", identity, service(t))
	var groups []string
	for _, g := range t.Groups {
		groups = append(groups, fmt.Sprint(g.SSI))
	}
	if len(groups) > 0 {
		fmt.Fprintln(w, "# Talkgroups:", strings.Join(groups, ", "))
	}
	fmt.Fprintf(w, "[[link]]\nname = \"radio\"\nnetwork = %s\ntype = \"tetra-pei\"\ndevice = %s\n", quote(firstNetwork), quote(o.Device))
	if !isServer(o.Device) {
		fmt.Fprintln(w, "baud =", o.Baud)
	}
	if o.RTSCTS {
		fmt.Fprintln(w, "rtscts = true")
	}
	if t.MaxOctets > 0 && t.MaxOctets < o.MaxOctets {
		fmt.Fprintln(w, "max_octets =", t.MaxOctets)
	}
	fmt.Fprintln(w, `#default_user = "sip:dispatch@mc.example.org"   # gets the texts that are for nobody else`)
}

// service words +CREG and +CTOM (EN 300 392-5).
func service(t pei.Terminal) string {
	switch r := t.Registration; {
	case t.Mode != nil && t.Mode.Direct():
		return "direct mode"
	case r == nil:
		return "not given; the link will assume that it is in service"
	case r.InService():
		return "in service"
	case r.State == 3:
		return "REJECTED by the network; check its subscription"
	default:
		return fmt.Sprintf("OUT OF SERVICE (+CREG: %d); check its aerial and coverage", r.State)
	}
}
