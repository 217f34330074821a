# The example app on an existing cluster with IAM authentication. See ../without-cdk.md.
AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: Kafka producer, consumer and replay

Parameters:
  Cluster:
    Type: String
    Description: NAME/UUID, the end of the cluster's ARN
    AllowedPattern: '[\w-]+/[\w-]+'
  Brokers:
    Type: String
    Description: BootstrapBrokerStringSaslIam from `aws kafka get-bootstrap-brokers`
  VpcId:
    Type: AWS::EC2::VPC::Id
  SubnetIds:
    Type: List<AWS::EC2::Subnet::Id>
    Description: For the functions, with a route to SQS, S3 and Lambda
  BrokerSecurityGroupId:
    Type: AWS::EC2::SecurityGroup::Id
  AlarmTopicArn:
    Type: String
    Description: The SNS topic that alarms are sent to

Globals:
  Function:
    Runtime: nodejs24.x
    Architectures: [arm64]
    Handler: index.handler
    MemorySize: 512
    Environment:
      Variables:
        POWERTOOLS_METRICS_NAMESPACE: MskLambdaKit

Resources:
  # The producer takes POST /topics/orders, and queues what Kafka cannot take.

  Api:
    Type: AWS::Serverless::HttpApi
    Properties:
      Auth: { EnableIamAuthorizer: true, DefaultAuthorizer: AWS_IAM }
      DefaultRouteSettings: { ThrottlingRateLimit: 1000, ThrottlingBurstLimit: 100 }

  ApiFunction:
    Type: AWS::Serverless::Function
    DependsOn: [ClientsIntoBrokers]
    Properties:
      CodeUri: build/producer
      Role: !GetAtt ApiRole.Arn
      Timeout: 25
      ReservedConcurrentExecutions: 20
      LoggingConfig: { LogGroup: !Ref ApiLogs }
      VpcConfig: { SubnetIds: !Ref SubnetIds, SecurityGroupIds: [!GetAtt Clients.GroupId] }
      Environment:
        Variables:
          POWERTOOLS_SERVICE_NAME: !Sub ${AWS::StackName}-Api
          KAFKA_BROKERS: !Ref Brokers
          KAFKA_AUTH: iam
          KAFKA_CLUSTER_ARN: !Sub arn:${AWS::Partition}:kafka:${AWS::Region}:${AWS::AccountId}:cluster/${Cluster}
          KAFKA_TOPICS: orders
          DEAD_LETTER_QUEUE_URL: !Ref ApiDeadLettersQueue
          DEAD_LETTER_BUCKET: !Ref ApiDeadLettersBucket
      Events:
        Post:
          Type: HttpApi
          Properties: { ApiId: !Ref Api, Method: POST, Path: "/topics/{topic}" }

  ApiRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{ Effect: Allow, Action: sts:AssumeRole, Principal: { Service: lambda.amazonaws.com } }]
      ManagedPolicyArns: [!Ref ProduceOrders]
      Policies:
        - PolicyName: Producer
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt ApiLogs.Arn
              - Effect: Allow
                Action: sqs:SendMessage
                Resource: !GetAtt ApiDeadLettersQueue.Arn
              - Effect: Allow
                Action: s3:PutObject
                Resource: !Sub ${ApiDeadLettersBucket.Arn}/letters/*
                Condition: { StringEquals: { s3:ResourceAccount: !Ref AWS::AccountId } }

  # The consumer. Lambda's pollers read for it, so it stays outside the VPC.

  BillingFunction:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: build/consumer
      Role: !GetAtt BillingRole.Arn
      Timeout: 60
      ReservedConcurrentExecutions: 10 # One for each partition, and 4 for replay and recovery.
      LoggingConfig: { LogGroup: !Ref BillingLogs }
      Environment:
        Variables:
          POWERTOOLS_SERVICE_NAME: !Sub ${AWS::StackName}-Billing
          KAFKA_TOPICS: orders
          CONSUMER_GROUP_ID: billing
          CONSUMER_ON_FAILURE: dead-letter
          CONSUMER_RECOVERY: "true"
          DEAD_LETTER_QUEUE_URL: !Ref BillingDeadLettersQueue
          DEAD_LETTER_BUCKET: !Ref BillingDeadLettersBucket
          PARKING_TABLE: !Ref BillingParkingTable
      Events:
        Recover: # Without it, a record that waits for a retry is never tried again.
          Type: Schedule
          Properties:
            Schedule: rate(1 minute)
            Input: '{"format":"msk-lambda-kit/consumer-command","version":1,"command":"recover"}'
            RetryPolicy: { MaximumRetryAttempts: 0 }

  # It has no failure destination or retry limit, so Lambda never moves past a record by itself.
  BillingMapping:
    Type: AWS::Lambda::EventSourceMapping
    DependsOn: [PollersIntoBrokers]
    Properties:
      FunctionName: !Ref BillingFunction
      EventSourceArn: !Sub arn:${AWS::Partition}:kafka:${AWS::Region}:${AWS::AccountId}:cluster/${Cluster}
      Topics: [orders]
      AmazonManagedKafkaEventSourceConfig: { ConsumerGroupId: billing }
      StartingPosition: TRIM_HORIZON
      BatchSize: 100
      Enabled: true

  BillingRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{ Effect: Allow, Action: sts:AssumeRole, Principal: { Service: lambda.amazonaws.com } }]
      Policies:
        - PolicyName: Pollers
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action:
                  [
                    kafka-cluster:Connect,
                    kafka-cluster:DescribeClusterDynamicConfiguration,
                    kafka:DescribeClusterV2,
                  ]
                Resource: !Sub arn:${AWS::Partition}:kafka:${AWS::Region}:${AWS::AccountId}:cluster/${Cluster}
              - Effect: Allow
                Action: [kafka-cluster:DescribeTopic, kafka-cluster:ReadData]
                Resource: !Sub arn:${AWS::Partition}:kafka:${AWS::Region}:${AWS::AccountId}:topic/${Cluster}/orders
              - Effect: Allow
                Action: [kafka-cluster:DescribeGroup, kafka-cluster:AlterGroup]
                Resource: !Sub arn:${AWS::Partition}:kafka:${AWS::Region}:${AWS::AccountId}:group/${Cluster}/billing
              - Effect: Allow
                Action:
                  - kafka:GetBootstrapBrokers
                  - ec2:CreateNetworkInterface
                  - ec2:DeleteNetworkInterface
                  - ec2:DescribeNetworkInterfaces
                  - ec2:DescribeSecurityGroups
                  - ec2:DescribeSubnets
                  - ec2:DescribeVpcs
                Resource: "*"
        - PolicyName: Consumer
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt BillingLogs.Arn
              - Effect: Allow
                Action: sqs:SendMessage
                Resource: !GetAtt BillingDeadLettersQueue.Arn
              - Effect: Allow
                Action: s3:PutObject
                Resource: !Sub ${BillingDeadLettersBucket.Arn}/letters/*
                Condition: { StringEquals: { s3:ResourceAccount: !Ref AWS::AccountId } }
              - Effect: Allow
                Action:
                  [
                    dynamodb:BatchWriteItem,
                    dynamodb:DeleteItem,
                    dynamodb:GetItem,
                    dynamodb:PutItem,
                    dynamodb:Query,
                    dynamodb:UpdateItem,
                  ]
                Resource: !GetAtt BillingParkingTable.Arn
              - Effect: Allow
                Action: s3:ListBucket
                Resource: !GetAtt BillingDeadLettersBucket.Arn
                Condition: { StringEquals: { s3:ResourceAccount: !Ref AWS::AccountId } }
              - Effect: Allow
                Action: [s3:DeleteObject, s3:GetObject, s3:PutObject]
                Resource: !Sub ${BillingDeadLettersBucket.Arn}/progress/*
                Condition: { StringEquals: { s3:ResourceAccount: !Ref AWS::AccountId } }

  # Replay writes the producer's queue to Kafka every minute, and serves `msk-kit dlq`.

  ReplayFunction:
    Type: AWS::Serverless::Function
    DependsOn: [ClientsIntoBrokers]
    Properties:
      CodeUri: build/replay
      Role: !GetAtt ReplayRole.Arn
      Timeout: 900
      ReservedConcurrentExecutions: 2
      LoggingConfig: { LogGroup: !Ref ReplayLogs }
      VpcConfig: { SubnetIds: !Ref SubnetIds, SecurityGroupIds: [!GetAtt Clients.GroupId] }
      Environment:
        Variables:
          POWERTOOLS_SERVICE_NAME: !Sub ${AWS::StackName}-Replay
          KAFKA_BROKERS: !Ref Brokers
          KAFKA_AUTH: iam
          KAFKA_CLUSTER_ARN: !Sub arn:${AWS::Partition}:kafka:${AWS::Region}:${AWS::AccountId}:cluster/${Cluster}
          # For each source: its name, queue, bucket and topics; then "s" if it is on a schedule, or its function and group.
          REPLAY_SOURCES: !Sub >-
            {"v":1,"s":[
            {"n":"Api","q":"${ApiDeadLettersQueue}","b":"${ApiDeadLettersBucket}","t":["orders"],"s":true},
            {"n":"Billing","q":"${BillingDeadLettersQueue}","b":"${BillingDeadLettersBucket}","t":["orders"],"f":"${BillingFunction}","g":"billing"}]}
      Events:
        Drain:
          Type: Schedule
          Properties:
            Schedule: rate(1 minute)
            Input: '{"action":"replay","source":"Api"}'
            RetryPolicy: { MaximumRetryAttempts: 0 }

  ReplayRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{ Effect: Allow, Action: sts:AssumeRole, Principal: { Service: lambda.amazonaws.com } }]
      ManagedPolicyArns: [!Ref ProduceOrders]
      Policies:
        - PolicyName: Replay
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt ReplayLogs.Arn
              - Effect: Allow
                Action: [kafka-cluster:DescribeTopicDynamicConfiguration, kafka-cluster:ReadData]
                Resource: !Sub arn:${AWS::Partition}:kafka:${AWS::Region}:${AWS::AccountId}:topic/${Cluster}/orders
              - Effect: Allow
                Action:
                  [
                    sqs:ChangeMessageVisibility,
                    sqs:DeleteMessage,
                    sqs:GetQueueAttributes,
                    sqs:ReceiveMessage,
                    sqs:SendMessage,
                  ]
                Resource: [!GetAtt ApiDeadLettersQueue.Arn, !GetAtt BillingDeadLettersQueue.Arn]
              - Effect: Allow
                Action: s3:ListBucket
                Resource: [!GetAtt ApiDeadLettersBucket.Arn, !GetAtt BillingDeadLettersBucket.Arn]
                Condition: { StringEquals: { s3:ResourceAccount: !Ref AWS::AccountId } }
              - Effect: Allow
                Action: [s3:DeleteObject, s3:GetObject, s3:PutObject]
                Resource: [!Sub "${ApiDeadLettersBucket.Arn}/*", !Sub "${BillingDeadLettersBucket.Arn}/*"]
                Condition: { StringEquals: { s3:ResourceAccount: !Ref AWS::AccountId } }
              - Effect: Allow
                Action: lambda:InvokeFunction
                Resource: !GetAtt BillingFunction.Arn

  # The way to the brokers.

  ProduceOrders:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: [kafka-cluster:Connect, kafka-cluster:WriteDataIdempotently]
            Resource: !Sub arn:${AWS::Partition}:kafka:${AWS::Region}:${AWS::AccountId}:cluster/${Cluster}
          - Effect: Allow
            Action: kafka-cluster:WriteDataIdempotently
            Resource: !Sub arn:${AWS::Partition}:kafka:${AWS::Region}:${AWS::AccountId}:transactional-id/${Cluster}/*
          - Effect: Allow
            Action: [kafka-cluster:DescribeTopic, kafka-cluster:WriteData]
            Resource: !Sub arn:${AWS::Partition}:kafka:${AWS::Region}:${AWS::AccountId}:topic/${Cluster}/orders
          - Effect: Allow
            Action:
              - ec2:AssignPrivateIpAddresses
              - ec2:CreateNetworkInterface
              - ec2:DeleteNetworkInterface
              - ec2:DescribeNetworkInterfaces
              - ec2:DescribeSubnets
              - ec2:UnassignPrivateIpAddresses
            Resource: "*"

  # Lambda needs the EC2 actions. This keeps them from the functions' own code.
  NetworkRights:
    Type: AWS::IAM::Policy
    Properties:
      PolicyName: NetworkRights
      Roles: [!Ref ApiRole, !Ref BillingRole, !Ref ReplayRole]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Deny
            Action:
              - ec2:AssignPrivateIpAddresses
              - ec2:CreateNetworkInterface
              - ec2:DeleteNetworkInterface
              - ec2:DescribeNetworkInterfaces
              - ec2:DescribeSecurityGroups
              - ec2:DescribeSubnets
              - ec2:DescribeVpcs
              - ec2:DetachNetworkInterface
              - ec2:UnassignPrivateIpAddresses
            Resource: "*"
            Condition:
              ArnEquals:
                lambda:SourceFunctionArn:
                  [!GetAtt ApiFunction.Arn, !GetAtt BillingFunction.Arn, !GetAtt ReplayFunction.Arn]

  Clients:
    Type: AWS::EC2::SecurityGroup
    Properties:
      GroupDescription: Functions that connect to Kafka
      VpcId: !Ref VpcId
      SecurityGroupEgress:
        - {
            IpProtocol: tcp,
            FromPort: 9098,
            ToPort: 9098,
            DestinationSecurityGroupId: !Ref BrokerSecurityGroupId,
          }
        - { IpProtocol: tcp, FromPort: 443, ToPort: 443, CidrIp: 0.0.0.0/0 }

  ClientsIntoBrokers:
    Type: AWS::EC2::SecurityGroupIngress
    Properties:
      GroupId: !Ref BrokerSecurityGroupId
      SourceSecurityGroupId: !GetAtt Clients.GroupId
      IpProtocol: tcp
      FromPort: 9098
      ToPort: 9098

  # Lambda's pollers run in the brokers' own group. Remove this if the group already admits itself.
  PollersIntoBrokers:
    Type: AWS::EC2::SecurityGroupIngress
    Properties:
      GroupId: !Ref BrokerSecurityGroupId
      SourceSecurityGroupId: !Ref BrokerSecurityGroupId
      IpProtocol: tcp
      FromPort: 9098
      ToPort: 9098

  # Alarms. SQS deletes a letter after 14 days, so somebody must hear of it.

  ApiAlarmsDeadLetters:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Records have waited for Kafka for 6 hours.
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Dimensions: [{ Name: QueueName, Value: !GetAtt ApiDeadLettersQueue.QueueName }]
      Statistic: Maximum
      Period: 3600
      EvaluationPeriods: 6
      Threshold: 1
      ComparisonOperator: GreaterThanOrEqualToThreshold
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopicArn]

  BillingAlarmsDeadLetters:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Records need a person. Run `msk-kit dlq list`.
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Dimensions: [{ Name: QueueName, Value: !GetAtt BillingDeadLettersQueue.QueueName }]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      Threshold: 1
      ComparisonOperator: GreaterThanOrEqualToThreshold
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopicArn]

  BillingAlarmsOutage:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A dependency has been down for 15 minutes.
      Namespace: MskLambdaKit
      MetricName: InOutage
      Dimensions: [{ Name: service, Value: !Sub "${AWS::StackName}-Billing" }]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 3
      Threshold: 1
      ComparisonOperator: GreaterThanOrEqualToThreshold
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopicArn]

  BillingAlarmsLag:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The consumer is falling behind.
      Namespace: AWS/Lambda
      MetricName: OffsetLag
      Dimensions: [{ Name: FunctionName, Value: !Ref BillingFunction }]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 3
      Threshold: 10000
      ComparisonOperator: GreaterThanOrEqualToThreshold
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopicArn]

  # What holds records outlives the stack.

  ApiDeadLettersQueue:
    Type: AWS::SQS::Queue
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties: { MessageRetentionPeriod: 1209600, SqsManagedSseEnabled: true }

  ApiDeadLettersBucket:
    Type: AWS::S3::Bucket
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      BucketEncryption:
        { ServerSideEncryptionConfiguration: [{ ServerSideEncryptionByDefault: { SSEAlgorithm: AES256 } }] }
      PublicAccessBlockConfiguration:
        {
          BlockPublicAcls: true,
          BlockPublicPolicy: true,
          IgnorePublicAcls: true,
          RestrictPublicBuckets: true,
        }

  BillingDeadLettersQueue:
    Type: AWS::SQS::Queue
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties: { MessageRetentionPeriod: 1209600, SqsManagedSseEnabled: true }

  BillingDeadLettersBucket:
    Type: AWS::S3::Bucket
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      BucketEncryption:
        { ServerSideEncryptionConfiguration: [{ ServerSideEncryptionByDefault: { SSEAlgorithm: AES256 } }] }
      PublicAccessBlockConfiguration:
        {
          BlockPublicAcls: true,
          BlockPublicPolicy: true,
          IgnorePublicAcls: true,
          RestrictPublicBuckets: true,
        }

  BillingParkingTable:
    Type: AWS::DynamoDB::Table
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      BillingMode: PAY_PER_REQUEST
      KeySchema: [{ AttributeName: pk, KeyType: HASH }, { AttributeName: sk, KeyType: RANGE }]
      AttributeDefinitions: [{ AttributeName: pk, AttributeType: S }, { AttributeName: sk, AttributeType: S }]
      PointInTimeRecoverySpecification: { PointInTimeRecoveryEnabled: true }
      TimeToLiveSpecification: { AttributeName: expiration, Enabled: true }

  ApiLogs:
    Type: AWS::Logs::LogGroup
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties: { RetentionInDays: 30 }

  BillingLogs:
    Type: AWS::Logs::LogGroup
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties: { RetentionInDays: 30 }

  ReplayLogs:
    Type: AWS::Logs::LogGroup
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties: { RetentionInDays: 30 }

Outputs:
  ApiUrl:
    Value: !Sub https://${Api}.execute-api.${AWS::Region}.${AWS::URLSuffix}
  ReplayKit:
    Description: Read by msk-kit
    Value: !Sub >-
      {"mskLambdaKit":1,"kind":"replay","name":"Replay","region":"${AWS::Region}","functionName":"${ReplayFunction}",
      "sources":["Api","Billing"],"connection":{"brokers":"${Brokers}","auth":"iam",
      "clusterArn":"arn:${AWS::Partition}:kafka:${AWS::Region}:${AWS::AccountId}:cluster/${Cluster}"}}
