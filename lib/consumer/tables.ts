/** What the consumer needs of its DynamoDB tables. Every key attribute is a string. */
export const parkingTableSchema = {
  partitionKey: 'pk',
  sortKey: 'sk',
  timeToLiveAttribute: 'expiration',
  actions: [
    'dynamodb:GetItem',
    'dynamodb:PutItem',
    'dynamodb:DeleteItem',
    'dynamodb:BatchWriteItem',
    'dynamodb:Query',
  ],
  recoveryActions: ['dynamodb:UpdateItem'],
} as const;

/** The layout that Powertools idempotency uses by default. */
export const dedupeTableSchema = {
  partitionKey: 'id',
  timeToLiveAttribute: 'expiration',
  actions: ['dynamodb:GetItem', 'dynamodb:PutItem', 'dynamodb:UpdateItem', 'dynamodb:DeleteItem'],
} as const;
