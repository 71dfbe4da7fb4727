package daemon

import (
	"context"
	"fmt"
	"slices"

	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/iwf"
)

func (d *Daemon) alerts() []control.Alert {
	alerts := []control.Alert{}
	if d.Gateway != nil {
		for _, a := range d.Gateway.Alerts() {
			alerts = append(alerts, publicAlert(a))
		}
	}
	return alerts
}

// publicAlert gives an alert an ID that survives a restart. It starts with a
// letter, so it is no radio's number, and a caller's next alert gets another.
func publicAlert(a iwf.Alert) control.Alert {
	digest := mcnet.NewDigest(a.Network, fmt.Sprint(a.Radio), string(a.User), string(a.Group), fmt.Sprint(a.Since.UnixNano()))
	public := control.Alert{
		ID: fmt.Sprintf("a%x", digest[:3]), Network: a.Network, Radio: uint32(a.Radio), Name: a.Name, MCDataID: string(a.User),
		Group: string(a.Group), Since: a.Since, Cause: a.Cause, Confirmed: a.Confirmed, Reason: a.Trouble,
	}
	if p := a.Position; p != nil {
		public.Position = &control.Position{Latitude: p.Latitude, Longitude: p.Longitude}
	}
	return public
}

func (d *Daemon) cancelAlert(_ context.Context, r control.CancelRequest) (reply control.Cancelled, err error) {
	if d.Gateway == nil {
		return reply, errNoGateway
	}
	name := canonical(r.Alert)
	named := slices.DeleteFunc(d.Gateway.Alerts(), func(a iwf.Alert) bool {
		return name == "" || name != publicAlert(a).ID && name != string(a.User) && (a.Radio == 0 || name != fmt.Sprint(a.Radio))
	})
	if len(named) != 1 {
		return reply, fmt.Errorf("%q names %d outstanding alerts; give an ID from iwfctl alerts", r.Alert, len(named))
	}
	a := named[0]
	if reply.Cancelled, err = d.Gateway.CancelAlert(a); err != nil {
		return reply, err
	}
	d.log.Warn("the operator ended an emergency alert", "radio", a.Radio, "user", a.User, "group", a.Group)
	reply.Alert = publicAlert(a)
	return reply, nil
}
