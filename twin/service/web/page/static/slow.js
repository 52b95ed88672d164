// Data that is dearer than the record. It is fetched beside it, so that it never holds up the live level.

const REST = 1000; // ms between fetches while only readings arrive

export class Slow {
  constructor(redraw) {
    Object.assign(this, { redraw, value: null, failure: null, cutOff: false, busy: false, asked: 0 });
  }

  /** Why the value is missing or old. A page that is cut off fetches nothing, so no fetch would fail to say so. */
  get fault() {
    return this.cutOff ? "the page is disconnected" : this.failure;
  }

  /** Fetch again at once on another `occasion`, and after a rest while `readings` come or the value is not current. */
  follow(fetch, occasion, readings) {
    const rested = Date.now() - this.asked > REST;
    const wanted = readings !== this.readings || this.failure || this.value?.outdated;
    if (this.busy || !(occasion !== this.occasion || (rested && wanted))) return;
    Object.assign(this, { occasion, readings, busy: true });
    fetch()
      .then(
        (value) => ({ value, failure: null }),
        (error) => ({ failure: error.cause === "refused" ? error.message : "the daemon does not answer" }),
      )
      .then((result) => {
        Object.assign(this, result, { busy: false, asked: Date.now() });
        this.redraw();
      });
  }
}
