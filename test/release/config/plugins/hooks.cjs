exports.pass = (req, res, next) => next();
exports.key = (req) => req.url;
exports.no = () => false;
exports.nothing = () => {};
exports.logger = { info() {}, warn() {}, error() {} };
exports.destination = { write() {} };
exports.provider = { discover: async () => [] };
const methods =
  'getEntry setEntry deleteEntry deleteEntries hit claim setInstance renewInstance listInstances';
exports.store = Object.fromEntries(methods.split(' ').map((name) => [name, async () => {}]));
